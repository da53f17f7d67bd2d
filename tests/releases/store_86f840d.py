"""Run by that release: stores what users keep, in the working folder.

With the argument `plain` it writes plain.json, and else a package with pickles of its results.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

import polyocp
from polyocp import Autoregressive, ChanceConstraint, Normal, StochasticOCP, TailCost, Uniform

LIMITS = [
    ChanceConstraint(x=0, upper=2.5, risk=0.1, name="level"),
    ChanceConstraint(u=0, lower=-1, upper=1, risk=0.1, name="force"),
]
COMMON = {"N": 4, "Q": 1, "R": 0.1, "x0": 2, "w": Normal(0, 0.1), "constraints": LIMITS}


def tank(**changes):
    return StochasticOCP(**({"A": 0.9, "B": 0.5} | COMMON | changes))


def logged():
    import pandas as pd

    rng, y = np.random.default_rng(0), np.zeros(400)
    u = np.repeat(rng.normal(size=80), 5)
    for k in range(2, len(y)):
        y[k] = 0.8 * y[k - 1] + 0.5 * u[k - 2]
    return pd.DataFrame({"u": u, "y": y + 0.02 * rng.normal(size=len(y))})


def store_plain():
    model = polyocp.identify(logged(), inputs="u", outputs="y", dt=1, order=1)
    model.save("model.json")
    tight = {"x": 0, "upper": 2.1, "risk": 0.1, "name": "level"}
    problems = {
        "sensors": tank(v=Normal(0, 0.05), Q=None, Qy=1, R=None, R_du=0.1, offset_free=True),
        "dead time": tank(input_delay=2, runtime=["A", "Q"], r=0.1),
        "colour": tank(w=Autoregressive(0.5, Normal(0, 0.1))),
        "tail cost": tank(cost=TailCost(x=0, risk=0.2, weight=2)),
        "calibrated": tank(
            x_ref=3,
            w=Uniform(-0.2, 0.2),
            constraints=[ChanceConstraint(**tight, method="calibrated")],
        ),
        "joint": tank(x_ref=3, constraints=[ChanceConstraint(**tight, joint=True)]),
        "nonlinear": StochasticOCP.from_dynamics(
            lambda x, u, w: [u[0] + w[0] - 0.3 * np.sqrt(x[0])], dt=0.5, nu=1, **COMMON
        ),
        "identified": StochasticOCP.from_system(model, N=4, Qy=1, R_du=0.1, y_ref=1),
    }
    solutions = {name: problem.solve() for name, problem in problems.items()}
    plain = {
        "problems": problems,
        "solutions": solutions,
        "report": solutions["calibrated"].constraints["level"],
        "blame": problems["dead time"].solve(50).blame,
        "model": model,
        "model's file": Path("model.json").read_text("utf-8"),
    }
    Path("plain.json").write_text(json.dumps(pickle.dumps(plain, 0).decode("latin-1")) + "\n")


def store_results(package, path):
    solver = package.Solver()
    solver.update(x_ref=0.5)
    study = solver.simulate(steps=5, runs=3, seed=0)
    try:
        solver.control(50)
    except package.SolveError as error:
        failure = error
    solution = solver.solve()
    results = {
        "study": study,
        "violations": study.constraints,
        "text": str(study),
        "reports": solution.constraints,
        "solution": solution,
        "batch": solver.solve_batch(np.array([1.0, 2.0])),
        "failure": failure,
        "solver": solver,
    }
    # Each by itself, so that none opens only thanks to another.
    Path(path).write_bytes(pickle.dumps({name: pickle.dumps(v) for name, v in results.items()}))


if sys.argv[1:] == ["plain"]:
    store_plain()
else:
    spec = tank(v=Normal(0, 0.05), input_delay=1)
    Path("spec.pickle").write_bytes(pickle.dumps(spec))
    store_results(polyocp.compile(spec, name="old", backend="riccati", verify=False), "by_path")
    sys.path.insert(0, "")
    from generated import old

    store_results(old, "by_import")
