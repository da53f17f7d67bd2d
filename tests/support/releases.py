"""Earlier releases, taken from the history, and what they stored."""

import importlib
import json
import pickle
import sys
from pathlib import Path

import pytest

from polyocp._moved import HOMES
from tests.support.small_solvers import run
from tests.support.tools import require

STORED = Path(__file__).parents[1] / "releases"


def stored_by(release):
    """The plain.json that store_<release>.py wrote."""
    return pickle.loads(json.loads((STORED / f"{release}.json").read_text()).encode("latin-1"))


def unpack(release, folder):
    require("git")
    archive = ["git", "archive", "-o", folder / "tar", release, "compiler", "templates"]
    if run(*archive, cwd=STORED.parents[1], check=False).returncode:
        pytest.skip("needs the history")
    run("tar", "xf", "tar", cwd=folder)
    return folder


def store_with(release, folder):
    """Leaves that release in the folder, and what its script stores when it runs there."""
    script, source = STORED / f"store_{release}.py", unpack(release, folder) / "compiler"
    run(sys.executable, script, cwd=folder, PYTHONPATH=source, CFLAGS="-O0")
    return folder


def assert_every_module_imports(folder):
    root = folder / "compiler"
    paths = list(root.rglob("*.py"))
    assert paths
    for path in paths:
        name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        assert importlib.import_module(name).__name__ == name
        if home := HOMES.get(name.removeprefix("polyocp.")):
            importlib.import_module(f"polyocp.{home}")
