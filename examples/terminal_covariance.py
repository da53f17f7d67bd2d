"""Covariance steering: arrive on target with a bounded spread, for the least effort."""

import numpy as np

from polyocp import Normal, StochasticOCP

ALLOWED = np.diag([0.05, 0.05]) ** 2

problem = StochasticOCP(
    N=8,
    A=[[1, 0.5], [0, 1]],
    B=[0.125, 0.5],
    R=1,
    x0=[Normal(2, 0.2), Normal(0, 0.1)],
    w=[Normal(0, 0.01), Normal(0, 0.02)],
    constraints=[lambda z: [z.x(z.N).mean == 0, z.x(z.N).covariance_at_most(ALLOWED)]],
)
