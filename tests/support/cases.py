"""The reference cases in tests/cases, whose answers come from a separate model."""

import json
from pathlib import Path

from polyocp import PCE, ChanceConstraint, StochasticOCP

_FOLDER = Path(__file__).parents[1] / "cases"
CASES = sorted(path.stem for path in _FOLDER.glob("*.json"))


def read_case(name):
    return json.loads((_FOLDER / f"{name}.json").read_text())


def load_case(name):
    """The problem, and for each of some states `x0` its `status`, `cost` and `u0`."""
    fields = read_case(name)
    expected = fields.pop("expected")
    fields["constraints"] = [ChanceConstraint(**keywords) for keywords in fields["constraints"]]
    laws = {law: PCE.from_coefficients(fields[law]) for law in ("x0", "w")}
    return StochasticOCP(**fields | laws), expected
