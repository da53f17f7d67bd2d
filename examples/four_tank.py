"""The paper's four tanks, under skewed disturbances."""

from polyocp import PCE, ChanceConstraint, Normal, StochasticOCP

z = PCE.of(Normal(0, 1))

problem = StochasticOCP(
    N=10,
    A=[[0.921, 0, 0.041, 0], [0, 0.918, 0, 0.033], [0, 0, 0.924, 0], [0, 0, 0, 0.937]],
    B=[[0.017, 0.001], [0.001, 0.023], [0, 0.061], [0.072, 0]],
    Q=3,
    R=1e-4,  # the paper prints 1e4, under which the inputs do nothing; its code has this
    x0=[1, 1, 1, 1],
    w=[0.05 * (z**2 + z)] * 4,
    state_names=["tank_1", "tank_2", "tank_3", "tank_4"],
    constraints=[
        ChanceConstraint(x=0, lower=-2, upper=2, risk=0.2, name="level_1"),
        ChanceConstraint(x=1, lower=-2, upper=2, risk=0.2, name="level_2"),
    ],
)
