"""A unicycle that sees the range and the bearing of landmarks, after Thrun, Burgard and Fox,
Probabilistic Robotics, section 7.4. The task, to drive along a wall, is ours.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal

DT, N, LANDMARKS = 0.1, 20, [(6, 4), (12, -3)]


def f(x, u, w):
    way, turn = DT * (u + w)
    heading = x[2] + turn / 2
    return [x[0] + way * np.cos(heading), x[1] + way * np.sin(heading), x[2] + turn]


def ranges_and_bearings(x, u):
    apart = [(east - x[0], north - x[1]) for east, north in LANDMARKS]
    return [[np.sqrt(east**2 + north**2), np.arctan2(north, east) - x[2]] for east, north in apart]


def moving(steps):
    return {"x_ref": np.column_stack([DT * np.arange(steps), np.ones(steps), np.zeros(steps)])}


STEPS = 80
FIELDS = {
    "N": N,
    "state_names": ["east", "north", "heading"],
    "input_names": ["speed", "turn"],
    "x0": [Normal(0, 0.1), Normal(0, 0.1), Normal(0, 0.05)],
    "w": [Normal(0, 0.2)] * 2,
    "gauss": True,
    "outputs": ranges_and_bearings,
    "v": [Normal(0, 0.1), Normal(0, 0.05)] * 2,
    "angles": [1, 3],
    "Q": [1, 5, 0.1],
    "R": 0.1,
    "u_ref": [1, 0],
    **moving(N + 1),
    "constraints": [
        ChanceConstraint(x="north", upper=1, risk=0.05, penalty=100, name="wall"),
        MeanConstraint(u="speed", lower=0, upper=2),
        MeanConstraint(u="turn", lower=-1.5, upper=1.5),
    ],
}
