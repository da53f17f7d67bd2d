"""Moves the four tanks, which drain by a square root, between distant levels.

Run it to compare the nonlinear controller with one on a fixed linearisation, or compile it as a
spec. The tanks' sizes are those of Johansson's quadruple-tank process, in cm, s and V.
"""

import argparse

import numpy as np

import polyocp
from polyocp import ChanceConstraint, Normal, StochasticOCP

N, STEPS, DT, RISK = 15, 120, 5.0, 0.05
AREA, OUTLET = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
PUMPS = np.array([[0.7 * 3.33, 0], [0, 0.6 * 3.35], [0, 0.4 * 3.35], [0.3 * 3.33, 0]])
LOW, BRIM = 4.0, 18.0
AT_BRIM, AT_LOW = (
    slice(25, STEPS // 2 - N),
    slice(-15, None),
)  # the steps at which they have settled


def tanks(level, pumps, inflow):
    """The upper tanks, 3 and 4, drain into the lower ones."""
    out = OUTLET * np.sqrt(2 * 981 * level)
    drained = np.array([out[2] - out[0], out[3] - out[1], -out[2], -out[3]])
    return (drained + PUMPS @ pumps + inflow) / AREA


def at_rest(lower_level):
    """The levels and the pumps that hold both lower tanks there."""
    pumps = np.linalg.solve(PUMPS[:2] + PUMPS[2:], OUTLET[:2] * np.sqrt(2 * 981 * lower_level))
    upper_levels = (PUMPS[2:] @ pumps / OUTLET[2:]) ** 2 / (2 * 981)
    return np.array([lower_level, lower_level, *upper_levels]), pumps


START, START_PUMPS = at_rest(10.0)
FIELDS = {
    "N": N,
    "x0": START,
    "x_ref": START,
    "u_ref": START_PUMPS,
    "w": [Normal(0, 0.3)] * 2 + [Normal(0, 0.05)] * 2,
    "Q": [1, 1, 0, 0],
    "R": 0.05,
    "state_names": ["tank_1", "tank_2", "tank_3", "tank_4"],
    "input_names": ["pump_1", "pump_2"],
    "gauss": True,
    "constraints": [
        *(ChanceConstraint(x=i, lower=LOW, risk=RISK, penalty=1e3) for i in range(2)),
        *(ChanceConstraint(x=i, upper=BRIM, risk=RISK, penalty=1e3) for i in range(2)),
        # The pumps saturate on the way to a limit, and must keep room for the plan's feedback.
        *(ChanceConstraint(u=j, lower=0.3, upper=8, risk=0.2) for j in range(2)),
    ],
}
problem = StochasticOCP.from_dynamics(tanks, dt=DT, nu=2, **FIELDS)
# A nonlinear problem's matrices are its linearisation at x0.
fixed = StochasticOCP(A=problem.A, B=problem.B, E=problem.E, c=problem.c, **FIELDS)


def compare(runs, output):
    """Both are asked for the brim, and then for the lowest level. The true plant is nonlinear."""
    levels, pumps = zip(*[at_rest(BRIM)] * (STEPS // 2), at_rest(LOW), strict=True)
    scenario = {"x_ref": levels, "u_ref": pumps, "steps": STEPS, "runs": runs, "seed": 0}
    nonlinear, linear = (
        polyocp.compile(spec, output=output, name=name, backend="riccati").Solver()
        for name, spec in (("tanks", problem), ("tanks_fixed", fixed))
    )
    return {
        "nonlinear": nonlinear.simulate(**scenario),
        "fixed linearisation": linear.simulate(**scenario, plant=problem),
    }


def violation_rates(study):
    """For each step and lower tank, the share of the runs that are beyond a limit."""
    levels = study.x[:, 1:, :2]
    return np.mean((levels < LOW) | (levels > BRIM), axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--output", default="generated")
    arguments = parser.parse_args()
    for kind, study in compare(arguments.runs, arguments.output).items():
        rates = violation_rates(study)
        high, low = rates[AT_BRIM].mean(), rates[AT_LOW].mean()
        reached = [study.x[:, steps, :2].mean() for steps in (AT_BRIM, AT_LOW)]
        print(
            f"{kind}: at {reached[0]:.2f} cm, over the brim {high:.1%} of the time; at "
            f"{reached[1]:.2f} cm, too low {low:.1%}; worst step {rates.max():.1%} "
            f"(allowed: {RISK:.0%}); {study.failures} failed solves"
        )
