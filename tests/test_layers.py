"""Each folder of the package knows only those before it."""

import ast
import sys
from pathlib import Path

import polyocp
from tests.support.small_solvers import run_python

PACKAGE = Path(polyocp.__file__).parent
LAYERS = [
    *("uncertainty", "runtime", "problem", "identification", "custom", "lowering", "reference"),
    *("backends", "verification", "codegen", "calibration", "analysis", "plot", "reviewing"),
    *("deployment", "packaging", "ocp", "cli", "identify_cli", "run_cli", "_moved", "__init__"),
]
# A generated package's call into polyocp, for a solution's distributions.
WAYS_BACK = {("runtime/solutions/solution.py", "analysis")}


def imports(path):
    """The absolute names that a module imports, at any depth."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            base = [*parents, *filter(None, [node.module])]
            yield from (".".join([*base, alias.name]) for alias in node.names)


def test_the_order_of_the_layers():
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE)
        own = LAYERS.index(place.parts[0].removesuffix(".py"))
        for top, layer, *_ in (f"{name}.".split(".") for name in imports(path)):
            layer = layer if layer in LAYERS else "__init__"
            if top == "polyocp" and LAYERS.index(layer) > own:
                upward.add((place.as_posix(), layer))
    assert upward == WAYS_BACK


def test_the_runtime_needs_numpy_and_cffi_only():
    """It asks for polyocp only within a function, and never for itself by that name."""
    for path in (PACKAGE / "runtime").rglob("*.py"):
        tops = {name.partition(".")[0] for name in imports(path)}
        assert tops - sys.stdlib_module_names <= {"numpy", "cffi", "polyocp"}
        lines = path.read_text("utf-8").splitlines()
        assert not any(line.startswith(("from polyocp", "import polyocp")) for line in lines)
        assert not any("from polyocp.runtime" in line for line in lines)


def test_importing_polyocp_loads_no_solver_and_no_compiler():
    loaded = run_python("import sys, polyocp; print(*sys.modules)").stdout.split()
    assert not {"cffi", "cvxpy", "jinja2", "matplotlib", "polyocp.runtime.loading.library"} & set(
        loaded
    )
