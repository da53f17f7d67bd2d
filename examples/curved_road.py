"""A car brakes from 25 to 10 m/s for a tight bend, cuts its inside, and speeds up again.

Run it to compare the nonlinear controller with one on a fixed linearisation, or compile it as a
spec. The road's curvature is a disturbance without spread, which the controller is told ahead.
"""

import argparse

import numpy as np

import polyocp
from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP

N, STEPS, DT, RISK, LANE = 20, 150, 0.1, 0.05, 0.5
MASS, INERTIA, FRONT, REAR, GRIP = 1500, 2500, 1.2, 1.5, 80_000


def car(x, u, w):
    """The single-track model, in errors from the middle of the lane."""
    offset, heading, speed, sideways, yaw_rate = x
    (steering, acceleration), (gust, curvature) = u, w
    front = GRIP * (steering - np.arctan((sideways + FRONT * yaw_rate) / speed))
    rear = -GRIP * np.arctan((sideways - REAR * yaw_rate) / speed)
    along = (speed * np.cos(heading) - sideways * np.sin(heading)) / (1 - curvature * offset)
    return [
        speed * np.sin(heading) + sideways * np.cos(heading),
        yaw_rate - curvature * along,
        acceleration - front * np.sin(steering) / MASS + sideways * yaw_rate,
        (front * np.cos(steering) + rear + gust) / MASS - speed * yaw_rate,
        (FRONT * front * np.cos(steering) - REAR * rear + 0.4 * gust) / INERTIA,
    ]


FIELDS = {
    "N": N,
    "x0": [0, 0, 25, 0, 0],
    "x_ref": [0, 0, 25, 0, 0],
    "w": [Normal(0, 1000), 0],
    "Q": [10, 10, 1, 0, 0],
    "R": [1, 0.1],
    "R_du": [1e3, 0.1],
    "state_names": ["offset", "heading", "speed", "sideways", "yaw_rate"],
    "input_names": ["steering", "acceleration"],
    "gauss": True,
    "constraints": [
        ChanceConstraint(x="offset", upper=LANE, risk=RISK, penalty=1e4, name="left"),
        ChanceConstraint(x="offset", lower=-LANE, risk=RISK, penalty=1e4, name="right"),
        # Safe as limits on the mean: while an edge of the lane binds, the plans keep both inputs
        # nearly four standard deviations inside them.
        MeanConstraint(du="steering", lower=-0.02, upper=0.02),
        MeanConstraint(u="acceleration", lower=-5, upper=3),
    ],
}
problem = StochasticOCP.from_dynamics(car, dt=DT, nu=2, substeps=2, **FIELDS)
# A nonlinear problem's matrices are its linearisation at x0: straight on, at 25 m/s.
fixed = StochasticOCP(A=problem.A, B=problem.B, E=problem.E, c=problem.c, **FIELDS)


def road(steps=STEPS):
    """A right bend of 300 m at speed, then a left one of 30 m, whose inside the driver wants."""
    t = DT * np.arange(steps + N + 1)
    speed = np.interp(t, [2, 6, 10, 15], [25, 10, 10, 22])
    curvature = np.interp(
        t, [0, 1, 3, 5, 6.5, 10, 12], [0, -1 / 300, -1 / 300, 0, 1 / 30, 1 / 30, 0]
    )
    x_ref = np.zeros((len(t), 5))
    x_ref[:, 0], x_ref[:, 2] = LANE * ((t > 4) & (t < 13)), speed
    return {"x_ref": x_ref, "w_mean": np.column_stack([0 * t, curvature])}


def compare(runs, output):
    """Both controllers drive the nonlinear car, in the same gusts."""
    scenario = {**road(), "steps": STEPS, "runs": runs, "seed": 0}
    nonlinear, linear = (
        polyocp.compile(spec, output=output, name=name, backend="riccati").Solver()
        for name, spec in (("road", problem), ("road_fixed", fixed))
    )
    return {
        "nonlinear": nonlinear.simulate(**scenario),
        "fixed linearisation": linear.simulate(**scenario, plant=problem),
    }


def violation_rates(study):
    """For each step, the share of the runs that are outside the lane."""
    return np.mean(np.abs(study.x[:, 1:, 0]) > LANE, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--output", default="generated")
    arguments = parser.parse_args()
    for kind, study in compare(arguments.runs, arguments.output).items():
        rates, widest = violation_rates(study), np.abs(study.x[..., 0]).max()
        print(
            f"{kind}: outside the lane at {rates.mean():.1%} of the steps, {rates.max():.1%} at "
            f"the worst step (allowed: {RISK:.0%}); up to {widest:.2f} m from the middle; "
            f"{study.failures} failed solves"
        )
