"""A differential-drive robot among round obstacles, after acados' zoRO example.

The obstacles' places are known parameters. The straight reference, which cuts two, is ours.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal

DT, N = 0.1, 20
OBSTACLES = {"first": ([0, 1], 1.0), "second": ([3, 0.68], 0.7), "third": ([7, 1.2], 0.55)}


def f(x, u, w, p):
    _, _, heading, speed, turn = x
    return np.array([speed * np.cos(heading), speed * np.sin(heading), turn, *u]) + w / DT


def distances(x, u, p):
    return [np.sqrt((x[0] - p[name][0]) ** 2 + (x[1] - p[name][1]) ** 2) for name in OBSTACLES]


def moving(steps):
    line = np.outer(np.arange(steps), [0.7 * DT, 0, 0, 0, 0])
    return {"x_ref": line + np.array([-2, 0.2, 0, 0.7, 0])}


STEPS = 100
FIELDS = {
    "dt": DT,
    "N": N,
    "state_names": ["east", "north", "heading", "speed", "turn"],
    "input_names": ["along", "around"],
    "x0": [-2, 0.2, 0, 0.5, 0],
    "w": [Normal(0, variance**0.5) for variance in (2e-6, 2e-6, 4e-6, 1.5e-3, 7e-3)],
    "gauss": True,
    "outputs": distances,
    "output_names": list(OBSTACLES),
    "parameters": {name: centre for name, (centre, _) in OBSTACLES.items()},
    "Q": 0.1,
    "QN": 1,
    "R": 0.01,
    **moving(N + 1),
    "constraints": [
        *(
            ChanceConstraint(y=name, lower=radius, risk=0.05, penalty=1e3, name=name)
            for name, (_, radius) in OBSTACLES.items()
        ),
        ChanceConstraint(x="speed", lower=0, upper=1, risk=0.1, penalty=1e3, name="speed"),
        ChanceConstraint(x="turn", lower=-1, upper=1, risk=0.1, penalty=1e3, name="turn"),
        MeanConstraint(u="along", lower=-1, upper=0.3),
        MeanConstraint(u="around", lower=-2.84, upper=2.84),
    ],
}
