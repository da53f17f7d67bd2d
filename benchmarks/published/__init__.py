"""Ten published nonlinear problems. `python -m benchmarks.published` runs them.

Each module names its source. It has `f`, the other keywords of `from_dynamics` as `FIELDS`, and the
length of its loop as `STEPS`. It may have `moving(steps)`, the keywords of `simulate` that move in
time, or `following(x)`, those of `update` that follow the state.
"""

import importlib

import numpy as np

from polyocp import PCE, StochasticOCP

NAMES = (
    *("cart_pole", "cstr_klatt", "cstr_exothermic", "diff_drive", "race_car", "range_bearing"),
    *("polymerisation", "kite", "double_pendulum", "bioreactor"),
)


def source(name):
    return importlib.import_module(f"{__name__}.{name}")


def problem(name, noise=True):
    """Without `noise`, each law is its mean, and there is nothing to estimate."""
    fields = dict(source(name).FIELDS)
    if not noise:
        fields |= {key: PCE.of(fields[key]).mean for key in fields.keys() & {"x0", "w"}}
        fields |= {"v": None, "measured": None, "angles": None, "offset_free": False}
        means = {
            key: np.array(PCE.of(law).mean) for key, law in fields.get("parameters", {}).items()
        }
        fields["parameters"] = means or None
    return StochasticOCP.from_dynamics(source(name).f, **fields)
