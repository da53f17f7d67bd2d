"""Times `step` with a steady filter beside `control` on a plant of the same total size.

The peer is the same solver's `control`, given the estimates and inputs of the same closed loop, so
both solve the same sequence of problems. Run it for the table.
"""

import runpy
import subprocess
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import polyocp
from polyocp import ChanceConstraint, Normal, StochasticOCP
from polyocp.runtime.rebuild import Toolchain

STEPS, ROUNDS = 200, 15


def cart(wall):
    return StochasticOCP(
        N=20,
        A=[[1, 0.1], [0, 1]],
        B=[0.005, 0.1],
        C=[1, 0],
        Q=[10, 1],
        R=0.1,
        w=[Normal(0, 0.002), Normal(0, 0.01)],
        v=Normal(0, 0.01),
        gauss=True,
        constraints=[ChanceConstraint(x=0, upper=wall, risk=0.05, penalty=1e3)],
    )


def problems():
    column = runpy.run_path(str(Path(__file__).parents[1] / "examples/distillation_column.py"))
    return {"cart, free": cart(1), "cart, at its wall": cart(0.01), "column": column["problem"]}


def from_python(module, study):
    """The seconds of a step and of a control, each the mean over the loop in its best round."""
    solver, best = module.Solver(), np.full(2, np.inf)
    loop = list(zip(study.readings[0], study.estimate[0], study.u[0], strict=True))
    for _ in range(ROUNDS):
        for which, call in enumerate((solver.step, solver.control)):
            solver.restart()
            total = 0.0
            for *given, u in loop:
                start = perf_counter()
                call(given[which])
                total += perf_counter() - start
                solver.update(u_prev=u)
            best[which] = min(best[which], total / len(loop))
    return best


def from_c(module, study):
    project, toolchain = Path(module.__file__).parent / "c", Toolchain.find()
    sources = [Path(__file__).with_name("step_timer.c"), "src/api/api.c", "src/riccati/riccati.c"]
    flags = [*toolchain.flags, "-fno-math-errno", "-Iinclude", "-Isrc", f"-DSTEPS={STEPS}"]
    program = project.parents[1] / "step_timer"
    command = [*toolchain.compiler, *flags, *sources, "-lm", "-o", program]
    subprocess.run(command, cwd=project, check=True)
    loop = np.hstack([study.readings[0], study.estimate[0], study.u[0]])
    done = subprocess.run(program, input=loop.tobytes(), capture_output=True, check=True)
    return np.array(done.stdout.split(), float)


def main():
    print("| Plant | From | step, µs | control, µs | Ratio |\n|---|---|---|---|---|")
    for name, problem in problems().items():
        with tempfile.TemporaryDirectory() as folder:
            module = polyocp.compile(
                problem, output=folder, backend="riccati", verify=False, review=False
            )
            study = module.Solver().simulate(steps=STEPS, seed=0)
            for language, measure in (("Python", from_python), ("C", from_c)):
                step, control = 1e6 * measure(module, study)
                print(
                    f"| {name} | {language} | {step:.2f} | {control:.2f} | {step / control:.2f} |"
                )


if __name__ == "__main__":
    main()
