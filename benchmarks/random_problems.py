"""Seeded random problems that are hard on a solver, with initial states to solve them from."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from benchmarks.loops import PLANTS, plant, without_noise
from benchmarks.plants.chain import chain
from polyocp import PCE, ChanceConstraint, MeanConstraint, PerStep, StochasticOCP
from polyocp.lowering.pipeline import lower as lowered


@dataclass
class Trial:
    problem: StochasticOCP
    states: list[np.ndarray]
    traits: list[str]


class _Draw:
    """One problem's random choices. Everything is drawn in units of order one."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.traits = []
        self.nx = int(self.rng.choice([1, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8, 10, 12]))
        self.nu = int(self.rng.integers(1, 4))
        self.N = int(self.rng.integers(1, 21 if self.nx <= 4 else 11))

    def has(self, trait, chance):
        drawn = self.rng.random() < chance
        if drawn:
            self.traits.append(trait)
        return drawn

    def normal(self, *shape):
        return self.rng.standard_normal(shape)

    def magnitude(self, low, high, size=None):
        return 10.0 ** self.rng.uniform(low, high, size)

    def risk(self):
        return float(self.rng.choice([0.01, 0.05, 0.1, 0.2, 0.4]))


def _plant(draw):
    nx, nu = draw.nx, draw.nu
    A, B = draw.normal(nx, nx), draw.normal(nx, nu)
    if draw.has("sparse", 0.25):
        A *= (draw.rng.random((nx, nx)) < 0.4) | np.eye(nx, dtype=bool)
        B[1:] *= draw.rng.random((nx - 1, nu)) < 0.5
    if nx > 1 and draw.has("uncontrollable state", 0.15):
        A[-1, :-1] = B[-1] = 0
    radius = draw.rng.uniform(*((1.0, 1.4) if draw.has("unstable", 0.4) else (0.3, 1.0)))
    return A * radius / np.abs(np.linalg.eigvals(A)).max(), B


def _weights(draw):
    rank = int(draw.rng.integers(1, draw.nx + 1)) if draw.has("singular Q", 0.3) else draw.nx
    root = draw.normal(rank, draw.nx)
    size = draw.magnitude(-6, 6) if draw.has("extreme R", 0.5) else draw.magnitude(-2, 1)
    return root.T @ root, size * np.diag(draw.magnitude(-0.5, 0.5, draw.nu))


def _noise(draw):
    """Coefficients of X(0) and of W."""
    nx, level = draw.nx, draw.magnitude(-3, -1)
    rank = int(draw.rng.integers(0, nx)) if draw.has("rank-deficient noise", 0.5) else nx
    spread = level * draw.normal(nx, rank) / np.sqrt(max(rank, 1))
    if draw.has("noise on some states", 0.2):
        spread *= draw.rng.random((nx, 1)) < 0.5
    start = int(draw.rng.integers(1, nx + 1)) if draw.has("uncertain start", 0.3) else 0
    x0 = np.hstack([np.zeros((nx, 1)), level * draw.normal(nx, start)])
    return x0, np.hstack([level * draw.normal(nx, 1), spread])


def _bounds(draw, size):
    sides = draw.rng.choice(["both", "upper", "lower"], p=[0.6, 0.2, 0.2])
    lower, upper = -size * draw.rng.uniform(0.5, 1), size * draw.rng.uniform(0.5, 1)
    return {
        "lower": -np.inf if sides == "upper" else lower,
        "upper": np.inf if sides == "lower" else upper,
        "risk": draw.risk(),
    }


def _constraints(draw):
    nx, nu, rows = draw.nx, draw.nu, []
    if draw.has("saturated inputs", 0.7):
        for u in np.eye(nu):
            size = draw.magnitude(-1.3, 0.3)
            rows.append({"u": u, "lower": -size, "upper": size, "risk": draw.risk()})
    for _ in range(draw.rng.integers(0 if rows else 1, 4)):
        x = np.eye(nx)[draw.rng.integers(nx)] if draw.rng.random() < 0.6 else draw.normal(nx)
        rows.append({"x": x, **_bounds(draw, draw.magnitude(-0.5, 0.7))})
    if draw.has("mixed row", 0.25):
        rows.append({"x": draw.normal(nx), "u": draw.normal(nu), **_bounds(draw, 2.0)})
    if "uncontrollable state" in draw.traits:
        rows.append({"x": np.eye(nx)[-1], **_bounds(draw, 4.0)})
    if draw.has("redundant row", 0.2):
        rows.append(dict(rows[draw.rng.integers(len(rows))]))
    if draw.has("parallel row", 0.2):
        row, scale = rows[draw.rng.integers(len(rows))], draw.magnitude(-2, 2)
        rows.append({key: value * scale for key, value in row.items()} | {"risk": draw.risk()})
    return rows


def _add_features(draw, fields, rows):
    """Tracking, time-varying data, soft rows, rates and terminal rows."""
    N, nx, nu = draw.N, draw.nx, draw.nu
    if draw.has("tracking", 0.5):
        fields["x_ref"], fields["u_ref"] = draw.normal(N + 1, nx), 0.3 * draw.normal(nu)
    if draw.has("time-varying", 0.4):
        for name in "AB":
            fields[name] = fields[name] * (1 + 0.1 * draw.normal(N, *fields[name].shape))
        for name in "QR":
            fields[name] = fields[name] * draw.magnitude(-0.5, 0.5, (N, 1, 1))
    if draw.has("affine term", 0.3):
        fields["c"] = 0.05 * draw.normal(N, nx)
    if draw.has("rate cost", 0.3):
        fields["R_du"] = draw.magnitude(-2, 2) * np.eye(nu)
    if draw.has("rate limit", 0.4):
        rows.append({"du": np.eye(nu)[0], **_bounds(draw, draw.magnitude(-1.3, 0))})
    if draw.has("terminal row", 0.3):
        rows.append({"x": draw.normal(nx), "steps": [N], **_bounds(draw, 1.0)})
    if draw.has("soft rows", 0.6):
        for row in rows:
            if draw.rng.random() < (0.8 if "x" in row else 0.2):
                row["penalty"] = draw.magnitude(-1, 4)


def _sample_finely(draw, fields):
    """A plant as engineers have them: continuous, often with integrators, over many short steps."""
    nx, nu, dt = draw.nx, draw.nu, draw.magnitude(-1.5, -0.5)
    A = np.triu(fields["A"], 1) if draw.has("integrators", 0.4) else fields["A"] - 0.7 * np.eye(nx)
    sampled = expm(dt * np.block([[A, fields["B"]], [np.zeros((nu, nx + nu))]]))
    fields.update(A=sampled[:nx, :nx], B=sampled[:nx, nx:], w=dt * fields["w"])
    draw.N = int(draw.rng.integers(25, 61) if nx <= 4 else draw.rng.integers(12, 21))


def _add_extremes(draw, fields, rows):
    if draw.has("fine sampling", 0.6):
        _sample_finely(draw, fields)
    if draw.has("tiny risks", 0.4):
        factor = draw.magnitude(-5, -1)
        for row in rows:
            row["risk"] *= factor
        for name in ("x0", "w"):
            fields[name][:, 1:] *= np.sqrt(factor)
    if draw.has("pinned input", 0.15):
        value, step = 0.03 * draw.normal(1)[0], int(draw.rng.integers(draw.N))
        pinned = {"lower": value, "upper": value, "steps": [step], "risk": draw.risk()}
        rows.append({"u": np.eye(draw.nu)[0], **pinned})


def _vary_the_spec(draw, fields, rows):
    """Ways of writing a spec that mislead a choice of units."""
    if draw.has("at rest", 0.3):
        fields["x0"][:, 0] = 0
    if draw.has("heavy terminal weight", 0.2):
        fields["QN"] = fields["QN"] * draw.magnitude(2, 6)
    if draw.has("a number for infinity", 0.2):
        huge = draw.magnitude(8, 30)
        for row in rows:
            row.update(lower=max(row["lower"], -huge), upper=min(row["upper"], huge))


def _add_prices(draw, fields, rows):
    """Linear prices, squared slacks, plain limits, and plants without noise or a cost on U."""
    if draw.has("prices", 0.5):
        size = draw.magnitude(-2, 1)
        fields["q"] = size * draw.normal(draw.N + 1, draw.nx)
        fields["r"] = size * draw.normal(draw.N, draw.nu) * np.sqrt(np.max(fields["R"]))
    elif draw.has("rate cost alone", 0.3):
        fields["R_du"], fields["R"] = fields["R"], 0 * fields["R"]
    if draw.has("no noise", 0.2):
        fields["x0"][:, 1:] = fields["w"][:, 1:] = 0
    for row in rows:
        if draw.rng.random() < (0.5 if "x" in row else 0.1):
            row["quadratic_penalty"] = draw.magnitude(-1, 6)
        if "penalty" in row and draw.rng.random() < 0.3:
            row["penalty"] *= 1e3
        if draw.rng.random() < 0.3:
            del row["risk"]


def _move_origin(fields, rows, x, u):
    """The same problem about the operating point (x, u)."""
    offset = x - fields["A"] @ x - fields["B"] @ u
    for name, change in {"c": offset, "x_ref": x, "u_ref": u, "u_prev": u}.items():
        fields[name] = fields.get(name, 0) + change
    fields["x0"][:, 0] += x
    for row in rows:
        change = row.get("x", 0 * x) @ x + row.get("u", 0 * u) @ u
        row.update(lower=row["lower"] + change, upper=row["upper"] + change)


def _change_units(fields, rows, x_unit, u_unit):
    """The same problem for x' = x_unit x and u' = u_unit u."""
    column = x_unit[:, None]
    factors = {
        "A": column / x_unit,
        "B": column / u_unit,
        "x0": column,
        "w": column,
        "c": x_unit,
        "x_ref": x_unit,
        "u_ref": u_unit,
        "u_prev": u_unit,
        "q": 1 / x_unit,
        "r": 1 / u_unit,
    }
    factors |= dict.fromkeys(("Q", "QN"), 1 / np.outer(x_unit, x_unit))
    factors |= dict.fromkeys(("R", "R_du"), 1 / np.outer(u_unit, u_unit))
    for name in fields.keys() & factors.keys():
        fields[name] = fields[name] * factors[name]
    for row in rows:
        for name, unit in (("x", x_unit), ("u", u_unit), ("du", u_unit)):
            if name in row:
                row[name] = row[name] / unit


def blocks(rng, N):
    """A control horizon: a count of moves, or the lengths of blocks."""
    if rng.random() < 0.6:
        return int(rng.integers(1, min(N, 5) + 1))
    lengths = rng.integers(1, 5, 4)
    return lengths[np.cumsum(lengths) <= N].tolist() or 1


def random_trial(seed, states=8, priced=False, blocked=False):
    """Every third seed draws the features of a real loop, and some others extremes or odd specs."""
    draw = _Draw(seed)
    (A, B), (Q, R), (x0, w) = _plant(draw), _weights(draw), _noise(draw)
    x0[:, 0] = draw.normal(draw.nx)
    fields = {"A": A, "B": B, "Q": Q, "R": R, "QN": Q, "x0": x0, "w": w}
    rows = _constraints(draw)
    extreme = seed % 4 == 2
    if extreme:
        _add_extremes(draw, fields, rows)
    elif seed % 8 == 0:
        _vary_the_spec(draw, fields, rows)
    if seed % 3 == 2:
        _add_features(draw, fields, rows)
    if priced:
        _add_prices(draw, fields, rows)
    x_unit, origin = np.ones(draw.nx), np.zeros(draw.nx)
    if extreme and draw.has("far from zero", 0.4):
        origin = draw.magnitude(1, 6, draw.nx) * draw.normal(draw.nx)
        _move_origin(fields, rows, origin, draw.magnitude(0, 4) * draw.normal(draw.nu))
    if draw.has("bad units", 0.3):
        x_unit = draw.magnitude(-4, 4, draw.nx)
        _change_units(fields, rows, x_unit, draw.magnitude(-4, 4, draw.nu))

    fields["x0"] = PCE.from_coefficients(fields["x0"])
    laws = [PCE.from_coefficients(fields["w"][:, : 1 + k % (draw.nx + 1)]) for k in range(draw.N)]
    per_step = draw.has("a law for each step", 0.1)
    fields["w"] = PerStep(laws) if per_step else PCE.from_coefficients(fields["w"])
    constraints = [(ChanceConstraint if "risk" in row else MeanConstraint)(**row) for row in rows]
    if blocked:
        fields["control_horizon"] = blocks(draw.rng, draw.N)
    problem = StochasticOCP(N=draw.N, constraints=constraints, **fields)
    starts = [draw.magnitude(-1, 0.7) * draw.normal(draw.nx) for _ in range(states)]
    return Trial(problem, [x_unit * (origin + start) for start in starts], draw.traits)


def priced_trial(seed, states=8):
    return random_trial(seed, states, priced=True)


def blocked_trial(seed, states=8):
    return random_trial(1000 + seed, states, priced=seed % 2, blocked=True)


def chain_trial(seed, states=8):
    """Masses whose inputs and rates are limited, from states up to far beyond the soft walls."""
    rng = np.random.default_rng(seed)
    masses, N = int(rng.integers(2, 9)), int(rng.integers(8, 41))
    inputs = int(rng.integers(1, masses // 2 + 2))
    problem = chain(masses, inputs, N, rng.uniform(0.05, 0.5), 10 ** rng.uniform(-2, -1))
    starts = [rng.uniform(0.2, 2) * rng.uniform(-1, 1, 2 * masses) for _ in range(states)]
    return Trial(problem, starts, ["chain"])


def plant_trial(seed, states=8):
    """The published plants in turn, from near their own state up to far from it."""
    rng, names = np.random.default_rng(seed), [p.stem for p in sorted(PLANTS.glob("*.py"))]
    names = [name for name in names if name != "chain"]
    problem = plant(names[seed % len(names)])
    if seed // len(names) % 2:
        problem = without_noise(problem)
    units = lowered(problem).units.z[: problem.nx]
    moves = 10 ** rng.uniform(-2, 0.3, (states, 1)) * rng.standard_normal((states, problem.nx))
    return Trial(problem, list(problem.x0.mean + units * moves), ["published"])
