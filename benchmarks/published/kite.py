"""A towing kite, after Erhard and Strauch and Costello's benchmark, as posed in do-mpc's kite.

It pulls as hard as it can, above 100 m. The wind's speed is unknown.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Uniform

TETHER = 400


def glide_ratio(u, p):
    return p["glide"] - 0.028 * u[0] ** 2


def f(x, u, w, p):
    (zenith, _, heading), glide = x, glide_ratio(u, p)
    sweep = p["wind"] * glide * np.cos(zenith) / TETHER
    sideways = -sweep * np.sin(heading) / np.sin(zenith)
    return [
        sweep * (np.cos(heading) - np.tan(zenith) / glide),
        sideways,
        sweep * u[0] + sideways * np.cos(zenith),
    ]


def thrust_and_height(x, u, p):
    glide = glide_ratio(u, p)
    thrust = 150 * p["wind"] ** 2 * np.cos(x[0]) ** 3 * (glide + 1) * np.sqrt(glide**2 + 1)
    return [thrust, TETHER * np.sin(x[0]) * np.cos(x[1])]


STEPS = 200
FIELDS = {
    "dt": 0.15,
    "N": 80,
    "state_names": ["zenith", "azimuth", "heading"],
    "input_names": ["steering"],
    "x0": [0.5, 0.3, 0.5],
    "parameters": {"wind": Uniform(8, 12), "glide": 6.0},
    "outputs": thrust_and_height,
    "output_names": ["thrust", "height"],
    "qy": [-1e-4, 0],
    "R_du": 0.5,
    "constraints": [
        ChanceConstraint(y="height", lower=100, risk=0.05, penalty=1e3, name="height"),
        MeanConstraint(x="zenith", lower=0, upper=np.pi / 2),
        MeanConstraint(x="azimuth", lower=-np.pi / 2, upper=np.pi / 2),
        MeanConstraint(x="heading", lower=-np.pi, upper=np.pi),
        MeanConstraint(u="steering", lower=-10, upper=10),
    ],
}
