"""The generated C builds without a warning at each level that firmware uses.

Warnings that follow the flow of data depend on the level and on the plant's shape. All
combinations would take many minutes, so each compiler meets each level once and each shape twice.
"""

import subprocess

import pytest

from benchmarks.plants.chain import chain
from benchmarks.workloads import example
from polyocp.codegen.building import package_description, write_files
from polyocp.codegen.rendering import render
from polyocp.lowering.pipeline import lower
from tests.support.tools import require

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SHAPES = {
    "narrow": lambda: example("sensed_cart"),  # z is less than a pack of numbers
    "small": lambda: example("four_tank_saturated"),  # loops are written out
    "large": lambda: chain(4, 2, N=8, rate=0.25),  # matrices are taken in tiles
}
LEVELS = {
    "gcc": {"narrow": ("-O0", "-O3"), "small": ("-O2", "-Os"), "large": ("-Og", "-O1")},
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
