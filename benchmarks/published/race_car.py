"""A 1:43 race car in track coordinates, after Kloeser et al. (2020), as posed in acados' race_cars.

It chases a point 3 m ahead. The curvature is a spline through a table. The noise, a side slip
and a factor on the motor, is ours. So is the price of leaving the track: at the source's 2,
the plan cuts so near to a bend's centre that a run can leave the model's domain.
"""

import casadi
import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal

N, MASS = 50, 0.043
# Where each bend starts, and its curvature.
BENDS = {1.0: -4, 1.785: 4, 2.57: -4, 3.355: 0, 3.855: -4, 4.248: 0}
BENDS |= {4.748: 4, 5.533: 0, 6.033: -4, 6.818: 0, 7.818: -4, 8.21: 0}
PLACES = np.arange(-3, 20, 0.1)
TABLE = np.array([0, *BENDS.values()])[np.searchsorted(list(BENDS), PLACES)]
curvature = casadi.interpolant("curvature", "bspline", [PLACES], TABLE)


def force(speed, throttle):
    return (0.28 - 0.05 * speed) * throttle - 0.006 * speed**2 - 0.011 * np.tanh(5 * speed)


def f(x, u, w):
    (progress, offset, heading, speed, throttle, steering), (slip, motor) = x, w
    bend, course = curvature(progress), heading + steering / 2
    along = speed * np.cos(course) / (1 - bend * offset)
    return [
        along,
        speed * np.sin(course) + slip,
        15.5 * speed * steering - bend * along,
        force(speed, motor * throttle) / MASS * np.cos(steering / 2),
        u[0],
        u[1],
    ]


def accelerations(x, u):
    *_, speed, throttle, steering = x
    forward = force(speed, throttle) / MASS
    return [forward, 15.5 * speed**2 * steering + forward * np.sin(steering / 2)]


def following(x):
    return {"x_ref": np.outer(x[0] + np.linspace(0, 3, N + 1), np.eye(6)[0])}


STEPS = 250
FIELDS = {
    "dt": 0.02,
    "N": N,
    "state_names": ["progress", "offset", "heading", "speed", "throttle", "steering"],
    "input_names": ["throttle_rate", "steering_rate"],
    "x0": [-2, 0, 0, 0, 0, 0],
    "w": [Normal(0, 0.05), Normal(1, 0.05)],
    "gauss": True,
    "outputs": accelerations,
    "output_names": ["forward", "sideways"],
    "Q": [0.1, 1e-8, 1e-8, 1e-8, 1e-3, 5e-3],
    "R": [1e-3, 5e-3],
    "QN": np.array([5, 10, 1e-8, 1e-8, 5e-3, 2e-3]) / N,
    **following([-2]),
    "constraints": [
        ChanceConstraint(x="offset", lower=-0.12, upper=0.12, risk=0.1, penalty=100, name="track"),
        MeanConstraint(y="forward", lower=-4, upper=4, penalty=2),
        MeanConstraint(y="sideways", lower=-4, upper=4),
        MeanConstraint(x="throttle", lower=-1, upper=1),
        MeanConstraint(x="steering", lower=-0.4, upper=0.4),
        MeanConstraint(u="throttle_rate", lower=-10, upper=10),
        MeanConstraint(u="steering_rate", lower=-2, upper=2),
    ],
}
