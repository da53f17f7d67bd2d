"""The swing-up of a pendulum on a cart, as posed in acados' getting_started example.

The noise, a force on the cart, is ours.
"""

import numpy as np

from polyocp import MeanConstraint, Normal

CART, BALL, ROD, GRAVITY = 1.0, 0.1, 0.8, 9.81
WEIGHTS = np.array([1e3, 1e3, 1e-2, 1e-2])


def f(x, u, w):
    _, angle, speed, spin = x
    sin, cos = np.sin(angle), np.cos(angle)
    force, inertia = u[0] + w[0] - BALL * ROD * sin * spin**2, CART + BALL * sin**2
    return [
        speed,
        spin,
        (force + BALL * GRAVITY * cos * sin) / inertia,
        (force * cos + (CART + BALL) * GRAVITY * sin) / (ROD * inertia),
    ]


STEPS = 100
FIELDS = {
    "dt": 0.02,
    "N": 40,
    "state_names": ["place", "angle", "speed", "spin"],
    "input_names": ["force"],
    "x0": [0, np.pi, 0, 0],
    "w": [Normal(0, 1)],
    "Q": 0.02 * WEIGHTS,
    "R": 0.02 * 1e-2,
    "QN": WEIGHTS,
    "constraints": [MeanConstraint(u="force", lower=-80, upper=80)],
}
