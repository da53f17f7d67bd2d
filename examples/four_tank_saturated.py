"""The four tanks with limits on the pumps, which saturate."""

from polyocp import PCE, ChanceConstraint, Normal, StochasticOCP

z = PCE.of(Normal(0, 1))

problem = StochasticOCP(
    N=10,
    A=[[0.921, 0, 0.041, 0], [0, 0.918, 0, 0.033], [0, 0, 0.924, 0], [0, 0, 0, 0.937]],
    B=[[0.017, 0.001], [0.001, 0.023], [0, 0.061], [0.072, 0]],
    Q=3,
    R=1e-4,
    x0=[1.5, 1.5, 1, 1],
    w=[0.05 * (z**2 + z)] * 4,
    state_names=["tank_1", "tank_2", "tank_3", "tank_4"],
    constraints=[
        ChanceConstraint(x=0, lower=-2, upper=2, risk=0.2, name="level_1"),
        ChanceConstraint(x=1, lower=-2, upper=2, risk=0.2, name="level_2"),
        ChanceConstraint(u=0, lower=-5, upper=5, risk=0.2, name="pump_1"),
        ChanceConstraint(u=1, lower=-5, upper=5, risk=0.2, name="pump_2"),
    ],
)
