"""A reservoir whose inflow has a different law at each step: drizzle, a storm, then run-off.

python examples/changing_disturbances.py draws figures/changing_disturbances.png. The file is also
a spec for polyocp-compile.
"""

from pathlib import Path

from polyocp import Beta, ChanceConstraint, Gamma, Normal, PerStep, StochasticOCP, Uniform

drizzle = [Uniform(0, 0.1)] * 8
storm = [Gamma(shape=2, rate=rate) for rate in (12, 8, 6, 6, 8, 12)]
run_off = [Beta(2, 5, upper=0.5 * 0.8**step) for step in range(10)]

problem = StochasticOCP(
    N=24,
    A=0.98,
    B=-1,
    Q=1,
    R=4,
    x0=Normal(0, 0.05),
    w=PerStep(drizzle + storm + run_off),
    constraints=[
        ChanceConstraint(x=0, upper=0.8, risk=0.1, name="crest"),
        ChanceConstraint(u=0, lower=-0.1, upper=0.6, risk=0.2, name="gate"),
    ],
    state_names=["level"],
    input_names=["release"],
)

if __name__ == "__main__":
    import matplotlib.pyplot as plt

    from polyocp import plot

    solution = problem.solve()
    print(f"{solution.status}, expected cost {solution.cost:.4f}")

    figure, axes = plt.subplots(3, figsize=(7.5, 7), sharex=True, layout="constrained")
    plot.fan(solution, "level", ax=axes[0])
    plot.densities(solution, "level", steps=range(0, 25, 3), ax=axes[1])
    plot.fan(solution, input="release", ax=axes[2])
    for ax in axes:
        ax.label_outer()
    figure.suptitle("The controller lowers the level ahead of the storm")
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/changing_disturbances.png", dpi=110)
    print("Wrote figures/changing_disturbances.png")
