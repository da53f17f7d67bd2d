"""The paper's chemical reactor: a concentration is held below its limit at every step."""

import numpy as np

from polyocp import ChanceConstraint, Normal, StochasticOCP, Uniform

problem = StochasticOCP(
    N=50,
    A=[[0.95123, 0], [0.08833, 0.81873]],
    B=[-0.0048771, -0.0020429],
    E=[1, 1],
    Q=np.eye(2),
    R=1,
    x0=[Normal(0.5, 0.05), Normal(0.1, 0.01)],
    w=Uniform(-0.2076, 0.2076),
    state_names=["c_A", "c_B"],
    constraints=[ChanceConstraint(x=1, upper=0.24, risk=0.1, name="concentration")],
)
