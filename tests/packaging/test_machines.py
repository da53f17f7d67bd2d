"""Small stacks, Arm kernels, and a compiler with a fault."""

import pickle
import re
import subprocess
from pathlib import Path

import numpy as np

from polyocp import MeanConstraint, StochasticOCP
from polyocp.runtime import rebuild
from tests.support.compiled import compiled, folder_of
from tests.support.small_solvers import run_python

ON_SMALL_STACKS = """
import pickle, threading
from concurrent.futures import ThreadPoolExecutor
solver, x = pickle.load(open("stored", "rb"))
threading.stack_size(2**16)
print(solver.solve_batch([x]).failures, solver.simulate(x, steps=2).failures)
print(solver.solve_batch([x], executor=ThreadPoolExecutor(1)).failures, threading.stack_size())
threading.stack_size(({stated} // 2**16 + 2) * 2**16)  # the rest is for Python
print(ThreadPoolExecutor(1).submit(solver.solve, x).result().status)
"""


def test_a_solve_gets_the_stack_that_the_header_states(tmp_path):
    limit, x = MeanConstraint(u=0, lower=-0.01), np.ones(100)
    module = compiled(StochasticOCP(N=2, A=np.eye(100), B=x, Q=1, R=1, constraints=[limit]))
    header = (folder_of(module) / "c/include/solver.h").read_text()
    stated = re.search(r"SOLVER_STACK_BYTES (\d+)", header)[1]
    (tmp_path / "stored").write_bytes(pickle.dumps((module.Solver(), x)))
    done = run_python(ON_SMALL_STACKS.format(stated=stated), cwd=tmp_path)
    assert done.stdout.split() == ["0", "0", "0", str(2**16), "optimal"]


def test_the_arm_check_ignores_what_depends_on_the_kernel(monkeypatch):
    def features(listed):
        monkeypatch.setattr(Path, "read_text", lambda path: f"processor : 0\nFeatures : {listed}\n")
        return rebuild.arm_features()

    monkeypatch.setattr(rebuild, "this_platform", lambda: "linux aarch64")
    processor = "fp asimd atomics asimddp sve sve2"
    assert features(f"{processor} evtstrm cpuid ssbs paca pacg bti mte dit") == processor.split()


COPIES_A_TABLE = """
#include <stdio.h>
#include <string.h>
static const double table[12] = {0.8, 0.8, 0.8, 0.8, 0, 0, 0, 0, 1, 2};
__attribute__((noinline)) void copy(double *to) { memcpy(to, table, sizeof table); }
int main(void) { double to[12]; copy(to); printf("%g", to[5]); }
"""


def test_a_constant_table_is_copied_as_it_is(tmp_path):
    """Without the toolchain's flags, GCC 12.2 prints 0.8 on a processor with AVX-512."""
    toolchain, source, program = rebuild.Toolchain.find(), tmp_path / "copy.c", tmp_path / "copy"
    source.write_text(COPIES_A_TABLE)
    subprocess.run([*toolchain.compiler, *toolchain.flags, source, "-o", program], check=True)
    assert subprocess.check_output([program]) == b"0"
