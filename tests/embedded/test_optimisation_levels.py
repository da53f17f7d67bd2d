"""The generated C builds without a warning at each level that firmware uses.

Warnings that follow the flow of data depend on the level and on the plant's shape. All
combinations would take many minutes, so each compiler meets every level and every shape.
"""

import subprocess

import pytest

from benchmarks.plants.chain import chain
from benchmarks.workloads import example
from polyocp import MeanConstraint, StochasticOCP
from polyocp.codegen.building import package_description, write_files
from polyocp.codegen.rendering import render
from polyocp.lowering.pipeline import lower
from tests.support.tools import require

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]


def delayed_chain():
    """It has every part of the engine: the dual method, the covariance form and held inputs."""
    plain = chain(2, 1, rate=0.25)
    plant = {name: getattr(plain, name)[0] for name in ("A", "B", "E", "Q", "R", "w")}
    rows = [*plain.constraints, MeanConstraint(x=2, upper=1, quadratic_penalty=10)]
    return StochasticOCP(N=12, input_delay=8, control_horizon=3, constraints=rows, **plant)


SHAPES = {
    "narrow": lambda: example("sensed_cart"),  # z is less than a pack of numbers
    "small": lambda: example("four_tank_saturated"),  # loops are written out
    "large": delayed_chain,  # matrices are taken in tiles
}
LEVELS = {
    "gcc": {"narrow": ("-O0", "-O3"), "small": ("-O2", "-Og"), "large": ("-O1", "-O2", "-Os")},
    "clang": {"narrow": ("-O1", "-O2"), "small": ("-O0", "-Og"), "large": ("-Os", "-O3")},
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("compiler", LEVELS)
def test_there_is_no_warning(compiler, shape, tmp_path):
    require(compiler)
    problem = SHAPES[shape]()
    form = lower(problem)
    description = package_description(problem, form)
    write_files(tmp_path, render(form, description, "plant", ("riccati",), False))
    for level in LEVELS[compiler][shape]:
        sources = "src/api/api.c", "src/riccati/riccati.c"
        command = [compiler, *STRICT, level, "-Iinclude", "-Isrc", "-c", *sources]
        done = subprocess.run(
            command, cwd=tmp_path / "c", capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, f"{level}\n{done.stderr}"
