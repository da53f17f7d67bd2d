"""One small plant with most of what a deployment meets, as a spec and as a simulation."""

import collections

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP

DT, N = 0.5, 12
MOST_POWER, MOST_CHANGE = 8.1, 1.3  # the nearest float32 is above the first


def oven(**changes):
    fields = {
        "N": N,
        "dt": DT,
        "A": 0.9,
        "B": 0.2,
        "E": [[0.1, 1]],
        "C": 1,
        "w": [Normal(1, 0.1), Normal(0, 0.03)],
        "v": Normal(0, 0.1),
        "input_delay": 2,
        "Qy": 1,
        "y_ref": 10,
        "R": 0.01,
        "R_du": 0.5,
        "offset_free": True,
        "state_names": ["core"],
        "input_names": ["power"],
        "output_names": ["heat"],
        "disturbance_names": ["outside"],
        "constraints": [
            ChanceConstraint(y="heat", upper=16, risk=0.1, penalty=100, name="top"),
            MeanConstraint(u="power", lower=0, upper=MOST_POWER, name="supply"),
            MeanConstraint(du="power", lower=-MOST_CHANGE, upper=MOST_CHANGE),
        ],
    }
    return StochasticOCP(**fields | changes)


class Plant:
    """Its gain is a tenth above the model's. It starts at rest."""

    def __init__(self, power=4.0, noise=0.0):
        self.in_transit, self.outside = collections.deque([power] * 2), 1.0
        self.heat, self.noise, self.rng = 2.2 * power + 1, noise, np.random.default_rng(0)

    def advance(self, power):
        self.in_transit.append(power)
        self.heat = 0.9 * self.heat + 0.22 * self.in_transit.popleft() + 0.1 * self.outside

    def reading(self):
        return self.heat + self.noise * self.rng.normal()
