"""Small problems at the edges of what a spec can be."""

import numpy as np

from polyocp import ChanceConstraint, Gamma, Normal, PerStep, StochasticOCP, Uniform


def cart(**changes):
    fields = {
        "N": 5,
        "A": [[1, 0.5], [0, 1]],
        "B": [0.125, 0.5],
        "Q": 1,
        "R": 0.1,
        "x0": [Normal(-3, 0.05), 0],
        "w": [Normal(0, 0.02), Uniform(-0.02, 0.04)],
        "constraints": [
            ChanceConstraint(x=1, upper=1.2, risk=0.1),
            ChanceConstraint(u=0, lower=-2, upper=2, risk=0.2),
        ],
    }
    return StochasticOCP(**fields | changes)


def cart_in_units(x_unit, u_unit=1.0):
    """The same cart, for x' = x_unit x and u' = u_unit u."""
    base, unit = cart(), np.array(x_unit)
    return cart(
        A=base.A[0] * unit[:, None] / unit,
        B=base.B[0] * unit[:, None] / u_unit,
        E=np.diag(unit),
        Q=1 / unit**2,
        R=0.1 / u_unit**2,
        x0=np.diag(unit) @ base.x0,
        constraints=[
            ChanceConstraint(x=1, upper=1.2 * unit[1], risk=0.1),
            ChanceConstraint(u=0, lower=-2 * u_unit, upper=2 * u_unit, risk=0.2),
        ],
    )


_LAWS = [
    [0, 0],
    [Normal(0, 0.02), 0],
    [Gamma(2, 100), Uniform(0, 0.1)],
    [0.1, 0],
    [0, Gamma(1, 50)],
]
_LIMIT = ChanceConstraint(u=0, lower=-1, risk=0.1)
EDGE_SHAPES = {
    "no constraints": cart(constraints=[]),
    "one step": cart(N=1, Q=[100, 1]),
    "no noise": cart(x0=[-3, 0], w=None),
    "scalar plant": cart(A=1.1, B=1, x0=3, w=Normal(0, 0.1), constraints=[_LIMIT]),
    "singular Q": cart(Q=[[1, 1], [1, 1]]),
    "mixed row": cart(constraints=[ChanceConstraint(x=[0.1, 1], u=[0.5], upper=1, risk=0.1)]),
    "terms by step": cart(w=PerStep(_LAWS)),
    "units 1e8 apart": cart_in_units([1e4, 1e-4]),
    "delayed input": cart(
        N=14,
        A=np.eye(7, k=1) + np.diag(np.eye(7)[0]),
        B=np.eye(7)[-1],
        E=np.eye(7)[0],
        Q=np.eye(7)[0],
        R=1e-4,
        x0=3 * np.eye(7)[0],
        w=Uniform(-0.5, -0.3),
        constraints=[ChanceConstraint(u=0, lower=0, upper=1, risk=0.1)],
    ),
    "heavy terminal weight": cart(
        N=25,
        A=[[1, 0.1], [0, 1]],
        B=[0.005, 0.1],
        Q=0,
        QN=1e6,
        R=1,
        x0=[2, 0],
        w=[Normal(0, 0.001)] * 2,
        constraints=[ChanceConstraint(u=0, lower=-1.5, upper=1.5, risk=0.1)],
    ),
    "numbers for infinity": cart(
        constraints=[
            ChanceConstraint(x=0, lower=-1e30, upper=1e30, risk=0.1),
            ChanceConstraint(x=1, lower=-1e9, upper=1.2, risk=0.1),
            ChanceConstraint(u=0, lower=-1e19, upper=2, risk=0.2),
        ]
    ),
    "tiny risk": cart(
        x0=[-3, 0],
        w=[Normal(0, 1e-5)] * 2,
        constraints=[
            ChanceConstraint(x=1, upper=1.2, risk=1e-7),
            ChanceConstraint(u=0, lower=-2, upper=2, risk=1e-7),
        ],
    ),
}
