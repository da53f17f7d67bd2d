"""A tank is kept as full as a 5% risk of passing its limit allows, under a skewed inflow.

python examples/holding_the_risk.py runs it beside an MPC that limits only the mean level, and draws
figures/holding_the_risk.png, the picture in the README.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import polyocp
from polyocp import ChanceConstraint, Gamma, MeanConstraint, StochasticOCP

LIMIT, RISK, STEPS, RUNS = 1.0, 0.05, 40, 4000
CONTROLLERS = {
    "Ordinary MPC": (MeanConstraint(x=0, upper=LIMIT), "tab:orange"),
    "polyocp": (ChanceConstraint(x=0, upper=LIMIT, risk=RISK, method="calibrated"), "tab:blue"),
}


def closed_loop(constraint: ChanceConstraint | MeanConstraint, name: str) -> np.ndarray:
    """The level in each run and step. The seed gives each controller the same inflows."""
    problem = StochasticOCP(
        N=10, A=0.9, B=0.5, E=0.03, w=Gamma(3), Q=1, R=2, x_ref=1.2, constraints=[constraint]
    )
    solver = polyocp.compile(problem, name=name, backend="riccati").Solver()
    return solver.simulate(steps=STEPS, runs=RUNS, seed=0).x[:, :, 0]


if __name__ == "__main__":
    figure, axes = plt.subplots(
        2, 2, figsize=(8, 4), sharex=True, sharey="row", height_ratios=[2, 1], layout="constrained"
    )
    for column, (title, (constraint, colour)) in enumerate(CONTROLLERS.items()):
        levels = closed_loop(constraint, name=f"tank_{column}")
        percent_above = 100 * np.mean(levels > LIMIT, axis=0)
        settled = percent_above[STEPS // 2 :].mean()
        verdict = f"{title}: above the limit {settled:.1f}% of the time"
        print(verdict)

        paths, rates = axes[:, column]
        paths.set_title(verdict, fontsize=10)
        paths.plot(levels[:20].T, color=colour, linewidth=0.6, alpha=0.6)
        paths.axhline(LIMIT, color="black", linestyle="--", linewidth=1)
        paths.text(0, LIMIT + 0.03, "limit")
        rates.bar(range(STEPS + 1), percent_above, color=colour)
        rates.axhline(100 * RISK, color="black", linestyle="--", linewidth=1)
        rates.set_xlabel("Step")
    axes[1, 1].text(0, 100 * RISK + 3, f"{RISK:.0%} allowed")
    axes[0, 0].set_ylabel("Level, in 20 runs")
    axes[1, 0].set_ylabel(f"Above the limit,\n% of {RUNS:,} runs")
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/holding_the_risk.png", dpi=100)
    print("Wrote figures/holding_the_risk.png")
