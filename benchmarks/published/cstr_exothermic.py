"""An exothermic tank reactor with a level, after Pannocchia and Rawlings, as posed in acados' cstr.

Time is in minutes. It can run away. In the last sixth of the loop the inflow is 10% higher, and the
controller is not told. The noise and the bound on the temperature are ours.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal

RADIUS, HEAT_CAPACITY = 0.219, 239
AREA = np.pi * RADIUS**2
FIRST = np.array([0.878, 324.5, 0.659]), np.array([300, 0.1])
SECOND = np.array([0.7, 337, 0.75]), np.array([305, 0.1])
NOISE = np.array([[0.1, 1], [0.002, 0.05]])  # of the inflow and of a factor on the reaction's rate


def f(x, u, w):
    (strength, temperature, level), (coolant, outflow), (inflow, activity) = x, u, w
    renewal = inflow / (AREA * (level + 1e-5))
    reacting = activity * 7.2e10 * np.exp(-8750 / temperature) * strength
    cooling = 2 * 54.94 / RADIUS * (temperature - coolant)
    return [
        renewal * (1 - strength) - reacting,
        renewal * (350 - temperature) + (5e4 * reacting - cooling) / HEAT_CAPACITY,
        (inflow - outflow) / AREA,
    ]


def moving(steps):
    is_second = np.isin(np.arange(steps), range(33, 66))[:, None]
    x_ref, u_ref = (np.where(is_second, *pair) for pair in zip(SECOND, FIRST, strict=True))
    return {"x_ref": x_ref, "u_ref": u_ref}


def disturbances(runs, steps, rng):
    w = rng.normal(*NOISE, (runs, steps, 2))
    w[:, 100:, 0] *= 1.1
    return w


STEPS = 120
FIELDS = {
    "dt": 0.25,
    "N": 16,
    "state_names": ["strength", "temperature", "level"],
    "input_names": ["coolant", "outflow"],
    "x0": FIRST[0] * [0.05, 0.75, 0.5],
    "w": [Normal(*law) for law in NOISE.T],
    "Q": 0.25 / FIRST[0] ** 2,
    "R": 0.25 / FIRST[1] ** 2,
    "QN": [
        [5.92981953e-01, -8.40033347e-04, -1.54536980e-02],
        [-8.40033347e-04, 7.75225208e-06, 2.30677411e-05],
        [-1.54536980e-02, 2.30677411e-05, 2.59450075],
    ],
    "offset_free": True,
    "x_ref": FIRST[0],
    "u_ref": FIRST[1],
    "constraints": [
        ChanceConstraint(x="temperature", upper=340, risk=0.05, penalty=1, name="hot"),
        MeanConstraint(u="coolant", lower=285, upper=315),
        MeanConstraint(u="outflow", lower=0.085, upper=0.115),
    ],
}
