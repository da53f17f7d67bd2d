"""A trace is f as it acts on plain numbers, everywhere, or the spec is refused."""

import math
import threading

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from polyocp import MeanConstraint, SpecError, StochasticOCP

K = np.array([[0.5, 0.1, 0, 0], [0, 0.5, 0.2, 0], [0, 0, 0.5, 0.3], [0.4, 0, 0, 0.5]])


def spec(f, **fields):
    return StochasticOCP.from_dynamics(f, **{"x0": [0] * 4, "nu": 1, "N": 2, "R": 1} | fields)


def filled(x):
    values = np.zeros(4)
    values[:] = x[0]
    return np.fmin(values, 1)[0]


@pytest.mark.parametrize(
    "term",
    [
        lambda x: min(1, math.exp(x[0])),
        lambda x: max(0, math.sqrt(x[0] ** 2) - 1e200),
        lambda x: x[0] if math.sin(x[0]) < -0.999999 else 0,
        lambda x: math.copysign(1, x[0] + 1e30),
        lambda x: 0 if float(x[0] - x[1]) > 1e30 else 1,
        filled,
    ],
)
def test_a_symbol_never_becomes_a_float(term):
    with pytest.raises(SpecError, match=r"takes a symbol for a float in line \d+, `.*x\[0\]"):
        spec(lambda x, u, w: [term(x) + u[0], x[1], x[2], x[3]], x0=[20, 0, 0, 0])
    assert math.isnan(float(ca.SX.sym("x")))


def test_other_threads_keep_casadi_as_it_is():
    seen = []

    def f(x, u, w):
        other = threading.Thread(target=lambda: seen.append(float(x[0])))
        other.start()
        other.join()
        return x + u[0] * math.exp(ca.SX(1))

    assert spec(f).B[0, 0, 0] == math.e
    assert math.isnan(seen[0])


RIGHT = {
    "reshaped": lambda x, u, w: [x.reshape((2, 2))[0, 1], x.reshape((2, 2))[1, 0], 0, u[0]],
    "broadcast": lambda x, u, w: (K * x) @ np.ones(4) + u[0],
    "reshaped, with a choice": lambda x, u, w: [
        np.where(x.reshape((2, 2)) > 1, x.reshape((2, 2)), 0)[0, 1],
        np.abs(x.reshape((2, 2)))[1, 0],
        np.mod(x[2], 24),
        u[0],
    ],
    "far from x0": lambda x, u, w: [np.maximum(x.reshape((2, 2))[0, 1] - 300, 0), 0, 0, u[0]],
    "tiny": lambda x, u, w: [1e-20 * x.reshape((2, 2))[0, 1], 1e9, 0, u[0]],
    "magnifies rounding": lambda x, u, w: [
        (x[0] + 1e9) - 1e9,
        np.sin(1e12 * np.sum(K @ x)) * 1e-12 + x[1],
        (1 - np.cos(x[2])) / (x[2] ** 2 + 1e-30),
        u[0],
    ],
}


@pytest.mark.parametrize("f", RIGHT.values(), ids=RIGHT)
def test_the_trace_is_what_f_gives_on_numbers(f):
    dynamics = spec(f).dynamics
    for x in np.random.default_rng(0).normal(0, 400, (9, 4)):
        expected = np.ravel(f(x, [1.0], None))
        assert_allclose(dynamics.advance(x.tolist(), [1.0], [0.0] * 4), expected, rtol=1e-6)


def test_a_difference_only_near_a_limit_is_found():
    def f(x, u, w):
        near = np.maximum(0, 1 - np.abs(x[0] / 1e9 - 1) * 5)
        return [x[0] + u[0], near * x.reshape((2, 2))[0, 1], 0, 0]

    dynamics = spec(f, constraints=[MeanConstraint(x=0, upper=1e9)]).dynamics
    assert dynamics.advance([1e9, 2, 3, 4], [0], [0] * 4)[1] == 2


def test_a_model_may_fail_outside_its_domain():
    def f(x, u, w):
        if isinstance(x[0], float) and x[0] <= 0:
            raise ValueError("empty")
        return [np.log(x[0]) + u[0], np.sqrt(x[1]), x[2] ** 1.5, np.arcsin(x[3])]

    assert_allclose(np.diag(spec(f, x0=[1, 1, 1, 0]).A[0]), [1, 0.5, 1.5, 1])


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (
            lambda x, u, w: x + u[0] + (np.maximum(x[0] - 50, 0) if isinstance(x[0], float) else 0),
            r"other values on symbols than on numbers: at x = \[.*its entry 0 is",
        ),
        (lambda x, u, w: x * ca.SX.sym("mass"), "symbols of its own: mass"),
        (lambda x, u, w: x + max(x[0], u[0]), r"fails on symbols in line \d+, `.*max"),
    ],
)
def test_a_refusal_names_the_cause(f, message):
    with pytest.raises(SpecError, match=message):
        spec(f)
