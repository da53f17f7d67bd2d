"""The embedded C has a stack of known size: no recursion, and no frame that grows."""

import re
import subprocess
from graphlib import TopologicalSorter

import pytest

from tests.support.cases import load_case
from tests.support.compiled import compiled, folder_of
from tests.support.tools import require


@pytest.mark.parametrize("source", ["api/api.c", "riccati/riccati.c"])
def test_no_function_reaches_itself(source, tmp_path):
    require("gcc")
    project = folder_of(compiled(load_case("four_tank_saturated")[0])) / "c"
    command = ["gcc", "-O0", "-DPOLYOCP_SCALAR", "-fcallgraph-info=su", "-Iinclude", "-Isrc", "-c"]
    subprocess.run([*command, f"src/{source}", "-o", tmp_path / "unit.o"], cwd=project, check=True)
    graph, calls = (tmp_path / "unit.ci").read_text(), TopologicalSorter()
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        calls.add(caller, callee)
    assert len(list(calls.static_order())) > 20  # a cycle raises
    assert "(dynamic)" not in graph
    assert "__indirect_call" not in graph
