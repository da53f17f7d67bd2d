"""The swing-up of two rods on a cart past an obstacle, after do-mpc's double_inverted_pendulum.

The cost rewards potential energy, and at the end charges for the kinetic one. The rods' masses are
unknown. Angles are from upright.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Uniform

N, CART, ROD, GRAVITY = 100, 0.6, 0.5, 9.80665
HALF, INERTIA = ROD / 2, 0.2 * 0.25**2 / 3
JOINTS = ("cart", "elbow", "tip")


def moments(p):
    """The mass that each angle lifts, times its arm."""
    return p["inner"] * HALF + p["outer"] * ROD, p["outer"] * HALF


def mass_matrix(x, p):
    inner, outer = moments(p)
    first, second, between = (
        inner * np.cos(x[1]),
        outer * np.cos(x[2]),
        outer * ROD * np.cos(x[1] - x[2]),
    )
    return np.array(
        [
            [CART + p["inner"] + p["outer"], first, second],
            [first, p["inner"] * HALF**2 + p["outer"] * ROD**2 + INERTIA, between],
            [second, between, p["outer"] * HALF**2 + INERTIA],
        ]
    )


def f(x, u, w, p):
    (_, a, b, _, spin_a, spin_b), (inner, outer) = x, moments(p)
    bend = outer * ROD * np.sin(a - b)
    forces = [
        u[0] + inner * spin_a**2 * np.sin(a) + outer * spin_b**2 * np.sin(b),
        GRAVITY * inner * np.sin(a) - bend * spin_b**2,
        GRAVITY * outer * np.sin(b) + bend * spin_a**2,
    ]
    return [*x[3:], *np.linalg.solve(mass_matrix(x, p), forces)]


def energies_and_distances(x, u, p):
    (place, a, b, *speeds), (inner, outer) = x, moments(p)
    kinetic = np.array(speeds) @ mass_matrix(x, p) @ np.array(speeds) / 2
    potential = GRAVITY * (inner * np.cos(a) + outer * np.cos(b))
    across = np.cumsum([place, ROD * np.sin(a), ROD * np.sin(b)])
    up = np.cumsum([0, ROD * np.cos(a), ROD * np.cos(b)])
    distances = [
        np.sqrt(east**2 + (north - 0.6) ** 2) for east, north in zip(across, up, strict=True)
    ]
    return [kinetic, potential, *distances]


STEPS = 120
FIELDS = {
    "dt": 0.04,
    "N": N,
    "state_names": ["place", "inner", "outer", "speed", "inner_spin", "outer_spin"],
    "input_names": ["force"],
    "x0": [0, 0.99 * np.pi, 0.99 * np.pi, 0, 0, 0],
    "parameters": {"inner": Uniform(0.19, 0.21), "outer": Uniform(0.19, 0.21)},
    "outputs": energies_and_distances,
    "output_names": ["kinetic", "potential", *JOINTS],
    "qy": [[0, -1, 0, 0, 0]] * N + [[1, -1, 0, 0, 0]],
    "Q": [10, 0, 0, 0, 0, 0],
    "QN": 0,
    "x_ref": [-0.8, 0, 0, 0, 0, 0],
    "R_du": 0.1,
    "constraints": [
        *(
            ChanceConstraint(y=name, lower=1.05 * 0.3, risk=0.05, penalty=1e3, name=name)
            for name in JOINTS
        ),
        MeanConstraint(u="force", lower=-4, upper=4),
    ],
}
