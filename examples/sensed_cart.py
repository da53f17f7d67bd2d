"""A cart with a noisy position sensor, under a load that nobody measures. A spec for cortex_m/."""

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP

problem = StochasticOCP(
    N=10,
    A=[[1, 0.2], [0, 1]],
    B=[0.02, 0.2],
    C=[1, 0],
    Qy=10,
    y_ref=0,
    R=0.1,
    QN="dare",
    x0=[-1, 0],
    w=[Normal(0, 0.002), Normal(0, 0.01)],
    v=Normal(0, 0.01),
    offset_free=True,
    gauss=True,
    constraints=[
        ChanceConstraint(y=0, upper=0.1, risk=0.05, name="wall"),
        # Safe on the mean while the wall does not bind, as here. To stop at the wall, the cart
        # needs force in reserve for feedback, and so a ChanceConstraint.
        MeanConstraint(u=0, lower=-2, upper=2),
    ],
)
