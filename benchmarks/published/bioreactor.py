"""A fed-batch penicillin reactor, after Srinivasan et al., as posed in do-mpc's batch_reactor.

It makes as much product as it can. The cells' yield and the feed's strength are unknown.
"""

from polyocp import ChanceConstraint, MeanConstraint, Uniform


def f(x, u, w, p):
    cells, sugar, product, volume = x
    growth = 0.02 * sugar / (0.05 + sugar + sugar**2 / 5) * cells
    making, dilution = 0.004 * cells, u[0] / volume
    eaten = growth / p["yield"] + making / 1.2
    return [
        growth - dilution * cells,
        dilution * (p["feed"] - sugar) - eaten,
        making - dilution * product,
        u[0],
    ]


STEPS = 150
FIELDS = {
    "dt": 1.0,
    "N": 20,
    "state_names": ["cells", "sugar", "product", "volume"],
    "input_names": ["flow"],
    "x0": [1, 0.5, 0, 120],
    "parameters": {"yield": Uniform(0.3, 0.5), "feed": Uniform(180, 220)},
    "q": [0, 0, -1, 0],
    "R_du": 1,
    "constraints": [
        ChanceConstraint(x="cells", upper=3.7, risk=0.05, name="cells"),
        MeanConstraint(x="cells", lower=0),
        MeanConstraint(x="sugar", lower=-0.01),
        MeanConstraint(x="product", lower=0, upper=3),
        MeanConstraint(x="volume", lower=0),
        MeanConstraint(u="flow", lower=0, upper=0.2),
    ],
}
