"""An industrial batch polymerisation, after Lucia et al. (2014), as posed in do-mpc's
industrial_poly. In hours, kilograms and kelvin.

It makes as much polymer as it can. The reaction's heat and rate are unknown, each by 30%. The
exchanger makes it stiff.
"""

import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Uniform

IN_EXCHANGER, HEAT_CAPACITY = 200, 5


def f(x, u, w, p):
    water, monomer, polymer, reactor, steel, jacket, exchanger, coolant, _ = x
    feed, jacket_inlet, coolant_inlet = u
    mass, converted = water + monomer + polymer, polymer / (monomer + polymer)
    rate = p["rate"] * (4 * (1 - converted) + 32 * converted) * monomer / mass
    inside = rate * np.exp(-8500 / (8.314 * reactor)) * (mass - IN_EXCHANGER)
    outside = rate * np.exp(-8500 / (8.314 * exchanger)) * IN_EXCHANGER
    wall = 65 * (17280 * water + 3600 * monomer + 360 * polymer) / mass
    to_steel, to_jacket = wall * (reactor - steel), wall * (steel - jacket)
    to_exchanger, to_coolant = 1e5 * (reactor - exchanger), 3.6e6 * (exchanger - coolant)
    gained = 3 * feed * (298.15 - reactor) + p["heat"] * inside - to_steel - to_exchanger
    return [
        0.333 * feed,
        0.667 * feed - inside - outside,
        inside + outside,
        gained / (HEAT_CAPACITY * mass),
        (to_steel - to_jacket) / (0.47 * 39000),
        (1.26e6 * (jacket_inlet - jacket) + to_jacket) / 21000,
        (to_exchanger - to_coolant + p["heat"] * outside) / (HEAT_CAPACITY * IN_EXCHANGER),
        (4.2e5 * (coolant_inlet - coolant) + to_coolant) / 4200,
        feed,
    ]


def adiabatic(x, u, p):
    """The temperature that the reactor would reach if the cooling failed."""
    return [x[3] + p["heat"] * x[1] / (HEAT_CAPACITY * (x[0] + x[1] + x[2]))]


STEPS = 100
FIELDS = {
    "dt": 50 / 3600,
    "N": 20,
    "state_names": [
        *("water", "monomer", "polymer", "reactor", "steel"),
        *("jacket", "exchanger", "coolant", "fed"),
    ],
    "input_names": ["feed", "jacket_inlet", "coolant_inlet"],
    "x0": [10000, 853, 26.5, 363.15, 363.15, 363.15, 308.15, 308.15, 300],
    "parameters": {"heat": Uniform(665, 1235), "rate": Uniform(4.9, 9.1)},
    "outputs": adiabatic,
    "q": -np.eye(9)[2],
    "R_du": [0.002 / 100**2, 0.004, 0.002],
    "u_prev": [0, 363.15, 363.15],
    "constraints": [
        ChanceConstraint(
            x="reactor", lower=361.15, upper=365.15, risk=0.1, penalty=1e4, name="band"
        ),
        ChanceConstraint(y=0, upper=382.15, risk=0.05, penalty=1e4, name="adiabatic"),
        MeanConstraint(x="monomer", lower=0),
        MeanConstraint(x="fed", lower=0, upper=30000),
        *(MeanConstraint(x=name, lower=298, upper=400) for name in ("steel", "jacket")),
        *(MeanConstraint(x=name, lower=288, upper=400) for name in ("exchanger", "coolant")),
        MeanConstraint(u="feed", lower=0, upper=3e4),
        *(MeanConstraint(u=j, lower=333.15, upper=373.15) for j in (1, 2)),
    ],
}
