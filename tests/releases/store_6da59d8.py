"""Run by an earlier release: stores what users keep, in the working folder."""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy import stats

import polyocp
from polyocp import PCE, ChanceConstraint, Empirical, Normal, PerStep, Polytope, StochasticOCP

problem = StochasticOCP(
    N=2,
    A=0.9,
    B=0.5,
    Q=1,
    R=0.1,
    R_du=0.2,
    x0=Normal(2, 0.1),
    w=PerStep([Empirical([-0.1, 0, 0.2]), Normal(0, 0.1)]),
    constraints=[
        ChanceConstraint(u=0, lower=-1, upper=1, risk=0.1, name="force"),
        Polytope(x=[[1], [-1]], upper=1.5, risk=0.2, penalty=3),
    ],
    ubx=(5, 0.1),
)
solution = problem.solve()
plain = {
    "problem": problem,
    "solution": solution,
    "report": solution.constraints["force"],
    "blame": problem.solve(50).blame,
    "state": solution.state(1),
    "pce": PCE.of(Normal(1, 2)) ** 2,
    "errors": [polyocp.CompileError("built"), polyocp.SpecError("read")],
    "compile": polyocp.compile,
}
Path("plain.json").write_text(json.dumps(pickle.dumps(plain, 0).decode("latin-1")) + "\n")

old = polyocp.compile(problem, name="old", backend="riccati", verify=False)
solver = old.Solver()
solver.update(x_ref=0.5)
try:
    solver.control(50)
except old.SolveError as error:
    failure = error
generated = {
    "solver": solver,
    "solution": solver.solve(),
    "batch": solver.solve_batch(np.array([1.0, 2.0])),
    "simulation": solver.simulate(steps=3, seed=0),
    "failure": failure,
    "law": PCE.of(stats.lognorm(0.5)),
}
Path("generated.pickle").write_bytes(pickle.dumps(generated))
