"""Plants of first-order lags with dead times, as a spec and as a closed form to run it on."""

import control
import numpy as np

from polyocp import Normal, StochasticOCP


def lags_spec(gains, lags, dead_times=0, **changes):
    gains, lags = np.atleast_2d(gains).astype(float), np.atleast_2d(lags).astype(float)
    system = control.tf(gains[..., None], np.dstack([lags, np.ones_like(lags)]))
    fields = {"N": 12, "v": [Normal(0, 0.01)] * len(gains), "Qy": 1, "R_du": 0.1, "y_ref": 1}
    fields |= {"dt": 1, "input_delay": dead_times, "offset_free": True}
    return StochasticOCP.from_system(system, **fields | changes)


class Lags:
    """It starts at rest under `u`. A sample has four substeps, so dead times may be quarters."""

    def __init__(self, gains, lags, dead_times=0, u=0, bias=0):
        self.gains, self.bias = np.atleast_2d(gains), bias
        self._decay = np.exp(-0.25 / np.atleast_2d(lags))
        self._ages = np.broadcast_to(np.round(4 * np.array(dead_times)), self.gains.shape).astype(
            int
        )
        self._line = np.zeros((self._ages.max() + 1, self.gains.shape[1])) + u
        self._paths = self.gains * self._line[0]

    @property
    def y(self):
        return self._paths.sum(axis=1) + self.bias

    def apply(self, u):
        for _ in range(4):
            self._line = np.vstack([u, self._line[:-1]])
            late = self._line[self._ages, np.arange(len(u))]
            self._paths = self._decay * self._paths + (1 - self._decay) * self.gains * late


def run(solver, plant, steps):
    """The outputs and the inputs at each step."""
    y, u = [], []
    for _ in range(steps):
        y.append(plant.y)
        u.append(solver.step(y[-1]))
        assert solver.status == "optimal"
        plant.apply(u[-1])
    return np.array(y), np.array(u)
