"""Fills a tank to the brim, without knowing how wide its outlet is or how strong its pump.

The controller starts with a wide back-off, learns both constants, and then runs closer to the brim.
Run it to compare that with a controller that trusts their means, or compile it as a spec.
"""

import argparse

import numpy as np

import polyocp
from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP, Uniform

STEPS, BRIM, RISK = 40, 4.0, 0.05
LAWS = {"outlet": Uniform(0.24, 0.36), "pump": Normal(1, 0.1)}


def tank(level, speed, rain, p):
    return [p["pump"] * speed[0] + rain[0] - p["outlet"] * np.sqrt(level[0])]


def spec(parameters):
    return StochasticOCP.from_dynamics(
        tank,
        parameters=parameters,
        dt=1.0,
        N=10,
        x0=[3.0],
        w=Normal(0, 0.04),
        x_ref=4.5,
        u_ref=0.6,
        Q=1,
        R=1,
        state_names=["level"],
        input_names=["speed"],
        method="auto",
        constraints=[
            ChanceConstraint(x="level", upper=BRIM, risk=RISK, penalty=100, name="brim"),
            MeanConstraint(u="speed", lower=0, upper=1.5),
        ],
    )


problem = spec(LAWS)


def compare(runs, output):
    """Both controllers meet the same tanks, one drawn for each run, and the same rain."""
    learning, trusting = (
        polyocp.compile(given, output=output, name=name, review=False).Solver()
        for name, given in (("tank", problem), ("tank_means", spec({"outlet": 0.3, "pump": 1})))
    )
    scenario = {"steps": STEPS, "runs": runs, "seed": 0}
    studies = {
        "learning": learning.simulate(**scenario),
        "with the means": trusting.simulate(**scenario, plant=problem),
    }
    return learning, studies


def replay(solver, levels):
    """Steps through one run: the outlet's estimate, its deviation, and the next back-off."""
    solver.restart()
    rows = []
    for level in levels:
        solver.step(level)
        brim = solver.plan.constraints["brim"]
        rows.append([*solver.parameter_estimates["outlet"], brim.gamma[0] * brim.std[0]])
    return np.transpose(rows)


def draw(solver, studies, path):
    from matplotlib import pyplot

    study = studies["learning"]
    run = np.argmin(study.parameters["outlet"][:20])
    mean, deviation, back_off = replay(solver, study.x[run])
    times = np.arange(STEPS + 1)
    figure, (levels, learnt, margins) = pyplot.subplots(
        1, 3, figsize=(11, 3.3), layout="constrained"
    )

    for (kind, paths), colour in zip(reversed(studies.items()), ("navajowhite", "C0"), strict=True):
        band = np.quantile(paths.x[..., 0], [RISK, 1 - RISK], axis=0)
        levels.fill_between(times, *band, color=colour, lw=0, label=kind)
    levels.axhline(BRIM, color="C3", linestyle="--", label="brim")
    levels.set(title="Level in 90% of the tanks", ylim=(3.4, 4.25))

    learnt.fill_between(times, mean - 2 * deviation, mean + 2 * deviation, alpha=0.35, lw=0)
    learnt.plot(times, mean, label="estimate ± 2 deviations")
    learnt.axhline(study.parameters["outlet"][run], color="k", linestyle=":", label="true")
    learnt.set(title="The outlet of one tank")

    margins.plot(times, back_off, label="learning")
    known = {name: values[run] for name, values in study.parameters.items()}
    brim = spec(known).solve(study.x[run, -1]).constraints["brim"]
    by_rain = solver.plan.constraints["brim"].gamma[0] * brim.std[0]
    margins.axhline(by_rain, color="k", linestyle=":", label="for the rain alone")
    margins.set(title="Its back-off from the brim", ylim=(0, None))
    for axes in figure.axes:
        axes.set_xlabel("step")
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--output", default="generated")
    parser.add_argument("--plot", default="learning_tank.png")
    arguments = parser.parse_args()
    solver, studies = compare(arguments.runs, arguments.output)
    for kind, study in studies.items():
        brim = study.constraints["brim"]
        tenth = np.sort(brim.violated.mean(axis=1))[-max(arguments.runs // 10, 1) :].mean()
        print(
            f"{kind}: over the brim at {brim.rate:.1%} of all steps, {brim.worst_rate:.1%} at the "
            f"worst step, and {tenth:.1%} in the worst tenth of the tanks (allowed: {RISK:.0%}); "
            f"mean cost {study.mean_cost:.1f}; {study.failures} failed solves"
        )
    draw(solver, studies, arguments.plot)
