"""Simulated plants, and the logs that they leave."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from polyocp.identification.logs.reading import read_logs
from polyocp.identification.logs.request import Request


def normal(rng, shape):
    return rng.normal(size=shape)


def skewed(rng, shape):
    return rng.exponential(size=shape) - 1


def steps(rng, rows, count=1, hold=12):
    """Random levels, each kept for a random time."""
    changes = np.cumsum(rng.random((rows, count)) < 1 / hold, axis=0)
    return np.take_along_axis(rng.uniform(-1, 1, (rows + 1, count)), changes, axis=0)


@dataclass
class Plant:
    """About u = 40 and y = 55. The columns are u0, u1, … and y0, y1, …"""

    A: object
    B: object
    C: object
    process: float = 0.03
    sensor: float = 0.05
    delays: tuple = ()
    law: object = normal

    def __post_init__(self):
        self.A, self.B, self.C = (np.atleast_2d(M).astype(float) for M in (self.A, self.B, self.C))
        self.delays = np.array(self.delays or [0] * self.B.shape[1])

    def log(self, rows, seed=0, feedback=0.0, moves=1.0):
        rng, (n, nu), ny = np.random.default_rng(seed), self.B.shape, len(self.C)
        total = rows + 200
        u, y, x = moves * steps(rng, total, nu), np.zeros((total, ny)), np.zeros(n)
        w, v = self.process * self.law(rng, (total, n)), self.sensor * normal(rng, (total, ny))
        for k in range(total):
            y[k] = self.C @ x + v[k]
            u[k, 0] -= feedback * y[k, 0]
            x = self.A @ x + self.B @ u[np.maximum(k - self.delays, 0), range(nu)] + w[k]
        columns = {"time": 0.5 * np.arange(rows)}
        columns |= {f"u{i}": 40 + u[200:, i] for i in range(nu)}
        return pd.DataFrame(columns | {f"y{i}": 55 + y[200:, i] for i in range(ny)})

    def step_response(self, count):
        response = step_response(self.A, self.B, self.C, count)
        for column, delay in enumerate(self.delays):
            response[:, :, column] = np.pad(response[:, :, column], [(delay, 0), (0, 0)])[:count]
        return response


def step_response(A, B, C, count):
    return np.cumsum([C @ np.linalg.matrix_power(A, k) @ B for k in range(count)], axis=0)


def random_plant(seed, n, nu, ny, **more):
    """Stable, with time constants of 2 to 20 samples and gains near 1."""
    rng = np.random.default_rng(seed)
    poles = np.exp(-1 / np.geomspace(2, 20, n + 1)[1:] / rng.uniform(0.7, 1.3, n))
    B = (1 - poles)[:, None] * rng.normal(size=(n, nu)) * 2
    return Plant(np.diag(poles), B, rng.normal(size=(ny, n)), **more)


# The log that the tests of the readers write in many forms.
ROWS = 200
CLEAN = Plant(0.9, 0.2, 1).log(ROWS).round(3).rename(columns={"u0": "valve", "y0": "level"})
CLEAN["time"] = 600.0 * np.arange(ROWS)
CSV = CLEAN.to_csv(index=False)
BODY = CSV.partition("\n")[2]
NAMES = {"inputs": "valve", "outputs": "level", "time": "time"}


def read(log, **more):
    options = dict.fromkeys(["disturbances", "dt", "day_first", "decimal", "encoding"])
    return read_logs(log, Request.checked(**options | NAMES | more))


def values(log):
    return np.vstack([np.hstack([record.u, record.y]) for record in log.records])


def assert_clean(log):
    assert log.dt == 600
    assert values(log).tolist() == CLEAN[["valve", "level"]].to_numpy().tolist()
    assert [record.scored.all() for record in log.records] == [True]
