"""Times an update of all N matrices A and B with a warm solve, beside that solve alone.

The solve alone is that of the same solver on the same states, with the spec's matrices throughout.
Each step counts with its least time of several rounds, and the table has the means.

python -m benchmarks.changing_matrices
"""

import runpy
import tempfile
from time import perf_counter

import numpy as np

import polyocp
from benchmarks import loops
from benchmarks.workloads import EXAMPLES

ROUNDS = 5


def lane_keeping():
    """The speed swings between 15 and 35 m/s."""
    example, loop = runpy.run_path(str(EXAMPLES / "lane_keeping.py")), loops.lane_keeping()
    speeds = 25 + 10 * np.sin(np.arange(loop.steps + loop.problem.N) / 20)
    cars = [example["bicycle"](speed)[0].to_discrete(example["DT"]) for speed in speeds]
    return loop, np.array([car.A for car in cars]), np.array([car.B for car in cars])


def quadcopter():
    """The rotors' gain, and with it the drag, drift by a fifth."""
    loop = loops.quadcopter()
    A, B = loop.problem.A[0], loop.problem.B[0]
    drift = 0.2 * np.sin(np.arange(loop.steps + loop.problem.N) / 10)[:, None, None]
    return loop, A + drift * np.diag(np.diag(A) - 1), B * (1 + drift)


def record(solver, loop, A, B, rng):
    """Each step's state, its matrices, and its other values."""
    p, steps = loop.problem, []
    x, u = loop.draw_state(rng), p.u_prev.copy()
    for t, w in enumerate(p.w[0].sample(loop.steps, rng)):
        matrices, others = {"A": A[t : t + p.N], "B": B[t : t + p.N]}, {"u_prev": u}
        others |= {} if t % loop.period else {"x_ref": loop.draw_reference(rng)}
        solver.update(**matrices, **others)
        steps.append((x, matrices, others))
        u = solver.control(x)
        x = A[t] @ x + B[t] @ u + p.E[0] @ w
    return steps


def replay(solver, steps, changing):
    seconds = []
    for x, matrices, others in steps:
        solver.update(**others)
        start = perf_counter()
        if changing:
            solver.update(**matrices)
        solver.control(x)
        seconds.append(perf_counter() - start)
    return seconds


def measure(module, fixed, loop, A, B):
    rng = np.random.default_rng(0)
    times, active = [], []
    for _ in range(10):
        steps = record(module.Solver(), loop, A, B, rng)
        rounds = [
            [
                replay(m.Solver(), steps, c)
                for m, c in ((module, True), (module, False), (fixed, False))
            ]
            for _ in range(ROUNDS)
        ]
        times.append(np.min(rounds, axis=0)[:, 1:])
        solvers, busy = (module.Solver(), module.Solver()), []
        for x, matrices, others in steps:
            solvers[0].update(**matrices)
            for solver in solvers:
                solver.update(**others)
            busy.append([solver.solve(x).iterations > 0 for solver in solvers])
        active += busy[1:]
    return np.hstack(times), np.array(active)


def main():
    print("| Plant | Steps | Update and solve, µs | Solve alone | Ratio | Without `runtime` |")
    print("|---|---|---|---|---|---|")
    for name, make in (("Lane keeping", lane_keeping), ("Quadcopter", quadcopter)):
        loop, A, B = make()
        with tempfile.TemporaryDirectory() as folder:
            modules = [
                polyocp.compile(
                    spec, output=folder, name=kind, backend="riccati", verify=False, review=False
                )
                for kind, spec in (
                    ("changing", loops.changed(loop.problem, runtime=["A", "B"])),
                    ("fixed", loop.problem),
                )
            ]
            times, active = measure(*modules, loop, A, B)
        kinds = {"all": slice(None), "constrained": active.all(1), "free": ~active.any(1)}
        for kind, chosen in kinds.items():
            both, alone, fixed = 1e6 * times[:, chosen].mean(axis=1)
            count = times[:, chosen].shape[1]
            print(
                f"| {name} | {count} {kind} | {both:.1f} | {alone:.1f} | {both / alone:.2f} | "
                f"{fixed:.1f} |"
            )


if __name__ == "__main__":
    main()
