"""Compiles each published problem, holds it against Ipopt without noise, and runs its loop."""

import argparse
import tempfile
import time
import warnings

import numpy as np

import polyocp
from benchmarks import published
from benchmarks.published.collocation import by_ipopt
from polyocp.runtime.studies.tally import Violations

SAME = 1e-4  # share of a cost; the two integrators differ


def beside_ipopt(problem, solver):
    """Ipopt starts where the solver does, and if that ends elsewhere, at the solver's plan."""
    plan = solver.solve()
    if plan.status != "optimal":
        return f"{plan.status} after {plan.linearisations} linearisations"
    held = np.tile(problem.x0.mean, (problem.N + 1, 1))
    cold = by_ipopt(problem, held, np.tile(problem.dynamics.program.inputs[0], (problem.N, 1)))
    if cold and abs(cold[0] - plan.cost) <= SAME * abs(plan.cost):
        return f"the same optimum, {plan.cost:.6g}, in {plan.linearisations} linearisations"
    near = by_ipopt(problem, plan.x_mean, plan.u_mean)
    is_local = near and abs(near[0] - plan.cost) <= SAME * abs(plan.cost)
    others = (f"{found[0]:.6g}" if found else "nothing" for found in (cold, near))
    return "{}, {:.6g}; Ipopt finds {} from cold and {} from there".format(
        "another local optimum" if is_local else "NOT CONFIRMED", plan.cost, *others
    )


def closed_loop(name, problem, solver, runs, seed=0):
    """Each step's status, and how often each chance constraint is violated."""
    source, rng = published.source(name), np.random.default_rng(seed)
    if hasattr(source, "following"):
        return _following(source, problem, solver, runs, rng)
    scenario = {"x0": problem.x0.sample(runs, rng), "estimate": problem.x0.mean}
    if hasattr(source, "moving"):
        scenario |= source.moving(source.STEPS + problem.N + 1)
    if hasattr(source, "disturbances"):
        scenario["disturbances"] = source.disturbances(runs, source.STEPS, rng)
    study = solver.simulate(steps=source.STEPS, runs=runs, seed=rng, workers=1, **scenario)
    return study.status, [found for found in study.constraints.values() if found.risk]


def _following(source, problem, solver, runs, rng):
    """`simulate` cannot move a reference with the state. The chance constraints are on states."""
    x = np.tile(problem.x0.mean, (runs, source.STEPS + 1, 1))
    status = np.empty((runs, source.STEPS), object)
    for run, path in enumerate(x):
        solver.restart()
        for step, w in enumerate(problem.w[0].sample(source.STEPS, rng)):
            if not np.isfinite(path[step]).all():
                path[step:], status[run, step:] = np.nan, "invalid_input"
                break
            solver.update(**source.following(path[step]))
            u, status[run, step] = solver.step(path[step]), solver.status
            path[step + 1] = problem.dynamics.advance(*(v.tolist() for v in (path[step], u, w)))
    found = []
    for c in (c for c in problem.resolved if c.risk):
        values = x[:, 1:] @ c.x[0]
        violated = ~((c.lower[0] <= values) & (values <= c.upper[0]))
        entry = {"label": c.label, "risk": c.risk, "joint": False, "steps": c.steps}
        found.append(Violations(entry, 1 + np.arange(source.STEPS), violated))
    return status, found


def run(name, parts, runs, options, folder):
    if "ipopt" in parts:
        problem = published.problem(name, noise=False)
        quick = {"verify": False, "review": False}
        solver = polyocp.compile(problem, name=f"{name}_mean", output=folder, **quick).Solver()
        yield f"without noise: {beside_ipopt(problem, solver)}"
    if "loop" in parts:
        problem, start = published.problem(name), time.process_time()
        solver = polyocp.compile(problem, name=name, output=folder, **options).Solver()
        yield f"compiled, in {time.process_time() - start:.0f} s of Python's own time"
        start = time.process_time()
        status, violations = closed_loop(name, problem, solver, runs)
        kinds, counts = np.unique(status.astype(str), return_counts=True)
        each = 1e3 * (time.process_time() - start) / status.size
        listed = ", ".join(f"{count} {kind}" for kind, count in zip(kinds, counts, strict=True))
        yield f"steps: {listed}; {each:.2g} ms each"
        yield from map(repr, violations)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=published.NAMES)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--only", choices=["ipopt", "loop"])
    for check in ("verify", "review"):
        parser.add_argument(f"--no-{check}", dest=check, action="store_false")
    arguments = parser.parse_args()
    options = {"verify": arguments.verify, "review": arguments.review}
    warnings.simplefilter("ignore")
    for name in arguments.names:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            try:
                for line in run(
                    name, arguments.only or ("ipopt", "loop"), arguments.runs, options, folder
                ):
                    print(f"  {line}", flush=True)
            except (polyocp.CompileError, polyocp.SpecError) as error:
                print(f"  REFUSED: {error}", flush=True)
