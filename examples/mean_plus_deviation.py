"""A store that pays for its worst plausible stock, with no quadratic cost at all."""

import cvxpy as cp

from polyocp import ChanceConstraint, Gamma, StochasticOCP

caution = cp.Parameter(name="caution", nonneg=True, value=2.0)


def holding_cost(z):
    stocks = [z.x(k)["stock"] for k in range(1, z.N + 1)]
    return sum(stock.mean + caution * stock.std for stock in stocks)


problem = StochasticOCP(
    N=8,
    A=1,
    B=1,
    E=-1,
    x0=3,
    w=Gamma(16, rate=8),  # the demand
    state_names=["stock"],
    input_names=["order"],
    cost=holding_cost,
    constraints=[
        # Soft, as the largest order cannot always make up for a run of high demand.
        ChanceConstraint(x="stock", lower=0, risk=0.1, penalty=100),
        ChanceConstraint(u="order", lower=0, upper=3.5, risk=0.2),
    ],
)
