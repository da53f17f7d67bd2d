"""Random designs, sound and unsound: each is a spec, and its plant in plain numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import control
import numpy as np
from scipy import linalg, signal

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP, Uniform


@dataclass
class Bound:
    """A chance constraint on one of the plant's outputs."""

    output: int
    lower: float
    upper: float
    risk: float
    gives_way: bool = False  # by a penalty that is meant to be paid
    first: int = 1  # the first sample that an input can reach


@dataclass
class Design:
    problem: StochasticOCP
    plant: Callable  # from a factor on the dead times, to (x0, advance(x, u, w), outputs(x))
    draw_w: Callable  # from a generator and a count
    sensor_noise: float
    reference: np.ndarray  # of the outputs; NaN where one is not tracked
    limits: np.ndarray  # (2, inputs)
    bounds: list[Bound] = field(default_factory=list)
    gains: np.ndarray | None = None  # at rest, of a stable transfer function
    dead_time: float = 0  # the longest
    is_blind: bool = False  # whether a dead time outlasts the horizon


def _log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def _input_limits(rng, limits, chance):
    if not np.isfinite(limits).all():
        return []
    fields = [{"u": j, "lower": low, "upper": high} for j, (low, high) in enumerate(limits.T)]
    if rng.random() < chance:
        return [ChanceConstraint(risk=0.2, **own) for own in fields]
    return [MeanConstraint(**own) for own in fields]


def _sampled_paths(paths, outputs, inputs, stretch, path_gains):
    """Each path has its own states, and its own line of earlier inputs. The last input is w."""
    blocks, B, C = [], [], []
    for i, j, numerator, denominator, delay in paths:
        a, b, c, _ = signal.tf2ss(numerator, denominator)
        n, whole, part = len(a), int(delay * stretch), delay * stretch % 1
        both = np.block([[a, b], [np.zeros((1, n + 1))]])
        full, late = linalg.expm(both)[:n], linalg.expm((1 - part) * both)[:n, n]
        step = np.zeros((n + whole + 1, n + whole + 2))  # on the states, the input, and its line
        step[:n, :n], step[:n, n + whole] = full[:, :n], late
        step[:n, n + whole + 1] = full[:, n] - late
        step[n:, n:-1] = np.eye(whole + 1)
        blocks.append(np.delete(step, n, axis=1))
        B.append(np.outer(step[:, n], np.eye(inputs + 1)[j]))
        gain = path_gains.get((i, j), 1)
        C.append(gain * np.outer(np.eye(outputs)[i], np.pad(c[0], (0, whole + 1))))
    whole, C = np.hstack([linalg.block_diag(*blocks), np.vstack(B)]), np.hstack(C)
    return np.zeros(len(whole)), lambda x, u, w: whole @ np.concatenate((x, u, w)), C.dot


def _process(rng, paths, size, unit):
    """Transfer functions with dead times, under noisy sensors. `unit` is a typical output."""
    lag = rng.uniform(3, 15)
    loads = [(i, size, [1.0], [lag, 1], 0) for i in range(size)]
    table = {(i, j): path for i, j, *path in paths + loads}
    parts = [[[table[i, j][k] for j in range(size + 1)] for i in range(size)] for k in range(3)]
    is_stable = all(path[3][-1] for path in paths)
    gains = np.array([[table[i, j][0][-1] for j in range(size)] for i in range(size)])
    reference = unit * rng.uniform(0.5, 1.5, size)
    needed = np.abs(np.linalg.solve(gains, reference)).max() / (1 if is_stable else 10)
    limits = np.outer([-1, 1], np.ones(size)) * rng.choice([np.inf, 0.8, 1.5, 3, 3]) * needed
    spread, noise = unit * rng.choice([0, 0.03, 0.2]), unit * _log_uniform(rng, 3e-4, 0.03)
    delays = np.array(parts[2])[:, :size]
    N = int(rng.choice([4, 8, 12, 20]))
    constraints, bounds = _input_limits(rng, limits, 0.25), []
    if rng.random() < 0.4:
        upper, risk = reference[0] * rng.choice([0.9, 1.1, 1.5]), float(rng.choice([0.05, 0.1]))
        penalty = rng.choice([None, None, 1e-3 / unit, 1e4 / unit])
        constraints.append(ChanceConstraint(y=0, upper=upper, risk=risk, penalty=penalty))
        gives_way = penalty is not None and penalty * unit < 1
        bounds.append(Bound(0, -np.inf, upper, risk, gives_way, int(delays[0].min()) + 1))
    weight = _log_uniform(rng, 1e-4, 10) * (np.abs(gains).max() / unit) ** 2
    dare = {"QN": "dare"} if rng.random() < 0.3 else {}
    problem = StochasticOCP.from_system(
        control.tf(parts[0], parts[1]),
        dt=1,
        input_delay=parts[2],
        disturbances=size,
        N=N,
        w=Normal(0, spread) if spread else 0,
        v=[Normal(0, noise)] * size,
        Qy=unit**-2,
        y_ref=reference,
        R=weight / 10 * (bool(dare) or rng.random() < 0.3),
        R_du=weight,
        offset_free=[False, True, True, 0.03, 0.5][rng.integers(5)],
        method=rng.choice(["cantelli", "auto"]),
        constraints=constraints,
        **dare,
    )
    return Design(
        problem,
        lambda stretch=1, path_gains=None: _sampled_paths(
            paths + loads, size, size, stretch, path_gains or {}
        ),
        lambda rng, count: rng.normal(0, spread, (count, 1)),
        *(noise, reference, limits, bounds, gains if is_stable else None, np.ceil(delays.max())),
        is_blind=not dare and delays.min(axis=0).max() >= N,
    )


def single_loop(rng):
    gain, lag = rng.choice([-1, 1]) * _log_uniform(rng, 0.01, 100), _log_uniform(rng, 2, 60)
    lags = np.polymul([lag, 1], [lag * rng.uniform(0.1, 0.6), 1])
    numerator, denominator = [
        ([gain], [lag, 1]),
        ([gain], lags),
        ([-gain * lag * rng.uniform(0.2, 1), gain], lags),  # an inverse response
        ([gain], [lag, 1, 0]),
        ([gain], [lag**2 / 16, lag * rng.uniform(0.05, 0.4), 1]),
    ][rng.integers(5)]
    delay = rng.choice([0, 0, 1, 2.5, 4, 7, 10])
    return _process(rng, [(0, 0, numerator, denominator, delay)], 1, _log_uniform(rng, 0.01, 100))


def two_by_two(rng):
    coupling = rng.choice([-0.5, 0.2, 0.6, 0.85, 0.95])
    gains = np.array([[1, coupling], [abs(coupling), 1]]) * _log_uniform(rng, 0.1, 10)
    paths = [
        (i, j, [gains[i, j]], [rng.uniform(4, 20), 1], rng.integers(0, 4))
        for i in range(2)
        for j in range(2)
    ]
    return _process(rng, paths, 2, _log_uniform(rng, 0.1, 10))


def _regulator(rng, make, advance, x0, goal, weights, limits, draw_w, **fields):
    """The state is measured. Its first entry is to reach `goal`, often just short of a bound."""
    constraints, bounds = _input_limits(rng, limits, 0.3), []
    if rng.random() < 0.75:
        upper = goal + rng.choice([0, 0, 0.05, 0.5]) * abs(goal - x0[0])
        risk, penalty = (
            float(rng.choice([0.02, 0.05, 0.1])),
            rng.choice([None, None, 1e-3, 1e5, 1e5, 1e5]),
        )
        constraints.append(ChanceConstraint(x=0, upper=upper, risk=risk, penalty=penalty))
        bounds.append(Bound(0, -np.inf, upper, risk, gives_way=penalty == 1e-3))
    x_ref = goal * np.eye(len(x0))[0]
    problem = make(
        N=int(rng.choice([3, 8, 12, 16])),
        x0=x0,
        x_ref=x_ref,
        Q=weights,
        method=rng.choice(["cantelli", "auto", "auto"]),
        constraints=constraints,
        **fields,
        **({"QN": "dare"} if rng.random() < 0.3 and weights[0] else {}),
    )
    reference = np.where(np.array(weights) > 0, x_ref, np.nan)
    return Design(problem, lambda: (x0, advance, np.asarray), draw_w, 0, reference, limits, bounds)


def state_space(rng):
    nx, dt = int(rng.integers(2, 4)), rng.choice([0.1, 0.3])
    A, B = np.eye(nx) + dt * np.eye(nx, k=1), dt ** np.arange(nx, 0, -1)[:, None]
    weights = [1, *rng.choice([0, 0.01, 0.3], nx - 1)]
    match rng.choice(["integrators", "unstable", "coupled", "speed"]):
        case "unstable":
            A[-1, 0] = dt * rng.uniform(0.3, 2)
        case "coupled":
            A, B = rng.standard_normal((nx, nx)), rng.standard_normal((nx, 1))
            A *= rng.uniform(0.7, 1.15) / np.abs(np.linalg.eigvals(A)).max()
        case "speed":  # nothing holds the position, which is only marginally stable
            weights[:2] = 0, 1
    spread = _log_uniform(rng, 0.02, 0.3)
    limits = np.array([[-1], [1]]) * rng.choice([np.inf, 0.5, 1, 1, 2])
    return _regulator(
        rng,
        lambda **fields: StochasticOCP(A=A, B=B, E=B, **fields),
        lambda x, u, w: A @ x + B @ (u + w),
        *(-np.eye(nx)[0], 0.0, weights, limits),
        lambda rng, count: rng.uniform(-spread, spread, (count, 1)) * 3,
        w=Uniform(-3 * spread, 3 * spread),
        R=_log_uniform(rng, 1e-4, 1),
    )


def nonlinear(rng):
    """A drone with an uncertain thrust, or a pendulum near upright."""
    is_drone, spread = rng.random() < 0.5, rng.choice([0.05, 0.15, 0.25])

    def f(x, u, w):
        if is_drone:
            return [x[1], (1 + w[0]) * u[0] - 9.81 - 0.05 * x[1]]
        return [x[1], 4 * np.sin(x[0]) - 0.1 * x[1] + u[0] + 3 * w[0]]

    def advance(x, u, w):
        middle = x + 0.05 * np.array(f(x, u, w))
        second = np.array(f(middle, u, w))
        third = np.array(f(x + 0.05 * second, u, w))
        last = np.array(f(x + 0.1 * third, u, w))
        return x + ((middle - x) / 0.05 + 2 * second + 2 * third + last) / 60

    hover = 9.81 * is_drone
    limits = hover + np.array([[-1], [1]]) * rng.choice([3, 5, 9])
    return _regulator(
        rng,
        lambda **fields: StochasticOCP.from_dynamics(f, dt=0.1, nu=1, substeps=1, **fields),
        *(advance, np.array([-2.0 if is_drone else -0.4, 0]), 0.0, [100, rng.choice([0.3, 3])]),
        *(limits, lambda rng, count: rng.uniform(-spread, spread, (count, 1))),
        w=[Uniform(-spread, spread)],
        u_ref=hover,
        R=_log_uniform(rng, 0.003, 1),
    )


def design(seed):
    rng = np.random.default_rng(seed)
    families = [single_loop, two_by_two, state_space, nonlinear]
    return rng.choice(families, p=[0.42, 0.13, 0.35, 0.1])(rng)
