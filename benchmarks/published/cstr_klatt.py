"""The Van de Vusse reactor of Klatt and Engell, as posed in do-mpc's CSTR. In hours and °C.

Factors on the side reaction's activation energy and on the rate of A → B are unknown.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Uniform

HEAT_CAPACITY, VOLUME, WALL, JACKET = 0.9342 * 3.01, 10.01, 4032 * 0.215, 10.0


def f(x, u, w, p):
    (A, B, reactor, jacket), (dilution, heating) = x, u
    kelvin = reactor + 273.15
    rate = 1.287e12 * np.exp(-9758.3 / kelvin)
    A_to_B, B_to_C = p["beta"] * rate * A, rate * B
    A_to_D = 9.043e9 * np.exp(-p["alpha"] * 8560 / kelvin) * A**2
    released, lost = 11 * B_to_C + 41.85 * A_to_D - 4.2 * A_to_B, WALL * (reactor - jacket)
    return [
        dilution * (5.1 - A) - A_to_B - A_to_D,
        A_to_B - B_to_C - dilution * B,
        dilution * (130 - reactor) + (released - lost / VOLUME) / HEAT_CAPACITY,
        (heating + lost) / JACKET,
    ]


STEPS = 50
FIELDS = {
    "dt": 0.005,
    "N": 20,
    "state_names": ["A", "B", "reactor", "jacket"],
    "input_names": ["dilution", "heating"],
    "x0": [0.8, 0.5, 134.14, 130],
    "parameters": {"alpha": Uniform(0.95, 1.05), "beta": Uniform(0.9, 1.1)},
    "Q": [0, 1, 0, 0],
    "x_ref": [0, 0.6, 0, 0],
    "R_du": [0.1 / 100**2, 1e-3 / 2000**2],
    "constraints": [
        ChanceConstraint(x="A", lower=0.1, upper=2, risk=0.1, name="A"),
        MeanConstraint(x="B", lower=0.1, upper=2),
        MeanConstraint(x="reactor", lower=50),
        ChanceConstraint(x="reactor", upper=140, risk=0.05, penalty=100, name="hot"),
        MeanConstraint(x="jacket", lower=50, upper=140),
        MeanConstraint(u="dilution", lower=5, upper=100),
        MeanConstraint(u="heating", lower=-8500, upper=0),
    ],
}
