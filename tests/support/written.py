"""Small specs for the judge, each with a constraint that is active."""

import control
import numpy as np
from scipy import signal

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP, Uniform

VALVE = MeanConstraint(u=0, lower=-1.5, upper=1.5, name="valve")


def sensed(**changes):
    fields = {
        "N": 6,
        "A": [[0.9, 0.2], [0, 0.7]],
        "B": [0.1, 0.5],
        "C": [1, 0.2],
        "w": [Normal(0, 0.02), Uniform(-0.05, 0.07)],
        "v": Normal(0.01, 0.03),
        "Qy": 2,
        "y_ref": 1,
        "R": 0.05,
        "R_du": 0.1,
        "constraints": [VALVE, ChanceConstraint(y=0, upper=0.9, risk=0.1, name="top")],
    }
    return StochasticOCP(**(fields | changes))


def from_system(system, **changes):
    fields = {"N": 6, "dt": 0.5, "v": 0, "Qy": 1, "y_ref": 1, "R_du": 0.05, "constraints": [VALVE]}
    return StochasticOCP.from_system(system, **(fields | changes))


def column(gain=1.0, delay=0.7, **changes):
    """Two inputs and a feed, with a dead time on each path."""
    tops = [[[2], [-1], [0.5]], [[-gain, gain], [1.5], [0.2]]]
    bottoms = [[[3, 1], [4, 1], [2, 1]], [[2, 3, 1], [2, 1], [1, 1]]]
    fields = {"input_delay": [[0.5, 0.2, 1], [delay, 0, 0.3]], "disturbances": 2}
    noise = {"w": Normal(0.1, 0.1), "v": [Normal(0, 0.02)] * 2}
    return from_system(control.tf(tops, bottoms), **(fields | noise | changes))


def motor(friction=0.5, delay=0.3, **changes):
    system = signal.StateSpace([[0, 1], [0, -friction]], [[0], [2]], [[1, 0]], [[0]])
    fields = {"E": [0, 1], "c": [0, 0.1], "w": Normal(0, 0.1), "v": Normal(0, 0.01), "u_prev": 0.2}
    return from_system(system, input_delay=delay, **(fields | changes))


def rover(drag=0.1, reach=1.0, **changes):
    """It has an unknown gain, and keeps its distance from a known point."""

    def f(x, u, w, p):
        return [x[0] + p["gain"] * u[0] - drag * np.sin(x[0]) + w[0]]

    def h(x, u, p):
        return [np.sqrt(1 + reach * (x[0] - p["post"][0]) ** 2), p["gain"] * x[0]]

    fields = {"nu": 1, "N": 4, "x0": [0], "w": Normal(0, 0.02), "Q": 1, "x_ref": 3, "R": 2}
    fields |= {"parameters": {"gain": Uniform(0.9, 1.1), "post": [3.0, 0.0]}, "qy": [0, 0.1]}
    fields["constraints"] = [ChanceConstraint(y=0, lower=1.5, risk=0.2)]
    return StochasticOCP.from_dynamics(f, outputs=h, **(fields | changes))


def tank(outflow=0.3, leak=1.0, **changes):
    def f(x, u, w):
        return [u[0] + leak * w[0] - outflow * np.sqrt(x[0])]

    fields = {"dt": 1.0, "substeps": 2, "nu": 1, "N": 4, "x0": [1.0], "w": Normal(0, 0.05)}
    fields |= {"x_ref": 2, "Q": 1, "R": 0.1}
    fields["constraints"] = [ChanceConstraint(x=0, upper=1.8, risk=0.1)]
    return StochasticOCP.from_dynamics(f, **(fields | changes))
