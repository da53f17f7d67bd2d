"""A satellite's docking axis that pays for fuel: the 1-norm makes most mean thrusts zero."""

import cvxpy as cp

from polyocp import ChanceConstraint, Normal, StochasticOCP

fuel_price = cp.Parameter(name="fuel_price", nonneg=True, value=5.0)

problem = StochasticOCP(
    N=10,
    A=[[1, 1], [0, 1]],
    B=[0.5, 1],
    Q=[1, 0],
    R=0.1,
    x0=[4, 0],
    w=[Normal(0, 0.01), Normal(0, 0.02)],
    cost=lambda z: fuel_price * sum(cp.norm1(z.u(k).mean) for k in range(z.N)),
    constraints=[ChanceConstraint(u=0, lower=-1, upper=1, risk=0.1)],
)
