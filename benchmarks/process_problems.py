"""Seeded random process plants: transfer functions with dead times, zones and control horizons."""

import control
import numpy as np

from benchmarks.random_problems import Trial, _Draw, blocks
from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP
from polyocp.lowering.pipeline import lower


def _path(draw, gain):
    """A numerator and a denominator, with the sample time as the unit."""
    lag, kind = draw.magnitude(0.3, 1.3), draw.rng.random()
    if kind < 0.65:
        return [gain], [lag, 1]
    if kind < 0.72:
        return [gain / lag], [1, 0]
    inverse_response = [-gain * lag / 3] * (kind > 0.9)
    return [*inverse_response, gain], np.polymul([lag, 1], [lag * draw.rng.uniform(0.2, 1), 1])


def _constraints(draw, ny, nu):
    chance = {"risk": draw.risk()}
    on_inputs, on_outputs = (draw.has(f"chance on {name}", 0.3) for name in ("inputs", "outputs"))
    limited = ["u"] + ["du"] * draw.has("rate limits", 0.6)
    sizes = {"u": draw.magnitude(-0.5, 0.2), "du": draw.magnitude(-1.5, -0.5)}
    rows = [
        {name: j, "lower": -sizes[name], "upper": sizes[name]} | (chance if on_inputs else {})
        for name in limited
        for j in range(nu)
    ]
    penalties = [{"quadratic_penalty": draw.magnitude(1, 4)}, {"penalty": draw.magnitude(0, 3)}, {}]
    for i in range(ny):
        soft = penalties[draw.rng.choice(3, p=[0.5, 0.35, 0.15])]
        zone = draw.magnitude(-2, 0) if soft else draw.magnitude(0, 0.7)
        rows.append({"y": i, "lower": -zone, "upper": zone} | soft | (chance if on_outputs else {}))
    return [(ChanceConstraint if "risk" in row else MeanConstraint)(**row) for row in rows]


def _problem(draw):
    nu, ny = int(draw.rng.integers(1, 4)), int(draw.rng.integers(1, 4))
    paths = [[_path(draw, gain) for gain in 2 * draw.normal(nu + 1)] for _ in range(ny)]
    system = control.tf(*([[path[part] for path in line] for line in paths] for part in (0, 1)))
    longest = int(draw.rng.integers(1, 9))
    N = longest + int(draw.rng.integers(4, 16))
    fields = {"R_du": draw.magnitude(-2, 1), "offset_free": draw.has("offset free", 0.6)}
    if not draw.has("zones alone", 0.3):
        fields |= {"Qy": draw.magnitude(-1, 1, ny), "y_ref": 0.5 * draw.normal(ny)}
    if draw.has("control horizon", 0.6):
        fields["control_horizon"] = blocks(draw.rng, N)
    decimals = int(draw.has("fractional dead times", 0.5))
    return StochasticOCP.from_system(
        system,
        dt=1,
        N=N,
        input_delay=draw.rng.uniform(0, longest, (ny, nu + 1)).round(decimals),
        disturbances=[nu],
        w=Normal(0, draw.magnitude(-2, -1)),
        v=[Normal(0, draw.magnitude(-3, -1.5))] * ny,
        constraints=_constraints(draw, ny, nu),
        **fields,
    )


def process_trial(seed, states=8):
    """A draw that no controller can serve is made again."""
    draw = _Draw(seed)
    while True:
        draw.traits.clear()
        try:
            problem = _problem(draw)
        except SpecError as error:
            if not any(cause in str(error) for cause in ("detectable", "too few", "stabilisable")):
                raise
            continue
        units = lower(problem).units.z[: problem.nx]
        starts = [
            units * draw.magnitude(-1.5, 0.3) * draw.normal(problem.nx) for _ in range(states)
        ]
        return Trial(problem, starts, draw.traits)
