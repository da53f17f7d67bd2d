import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from polyocp.uncertainty import PCE, Basis, Beta, Empirical, Gamma, Normal, Uniform

LAWS = [
    Normal(1, 0.5),
    Uniform(-1, 2),
    Beta(0.5, 3, -1, 1),
    Gamma(0.7, 2),
    stats.laplace(),
    stats.binom(3, 0.4),
    Empirical([0.1, 0.5, -1, 2, 0.7]),
]


@pytest.fixture
def z():
    return PCE.of(Normal(0, 1))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(LAWS), st.sampled_from(LAWS), st.integers(0, 3), st.floats(-2, 2))
def test_arithmetic_holds_outcome_by_outcome(first, second, exponent, number):
    def formula(a, b):
        return (a - number * b) ** exponent * (1 - b) + a * a / 4

    a, b = PCE.of(first), PCE.of(second)
    draws = PCE.stack([a, b, formula(a, b)]).sample(30, rng=0)
    assert_allclose(draws[:, 2], formula(draws[:, 0], draws[:, 1]), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("law", "exponent"),
    [
        (stats.norm(1, 2), 12),
        (stats.beta(2, 0.5), 12),
        (stats.gamma(0.3), 12),
        (stats.lognorm(0.5), 3),
        (stats.t(5), 2),
        (stats.poisson(2), 2),
    ],
)
def test_powers_have_the_laws_moments(law, exponent):
    power = PCE.of(law) ** exponent
    assert power.mean == pytest.approx(law.moment(exponent))
    assert power.variance + power.mean**2 == pytest.approx(law.moment(2 * exponent))


def test_a_high_power_stays_exact(z):
    assert (z**100).mean == pytest.approx(math.prod(range(1, 100, 2)), rel=1e-12)
    assert (PCE.of(Uniform(0, 1)) ** 100).variance == pytest.approx(1 / 201 - 1 / 101**2)


@pytest.mark.parametrize("law", [stats.t(3), stats.t(4), stats.zipf(4.5)])
def test_a_square_needs_a_fourth_moment(law):
    with pytest.raises(ValueError, match="moment of order 4"):
        PCE.of(law) ** 2


def test_products_of_correlated_samples():
    samples = np.random.default_rng(0).exponential(size=(50, 2)) @ [[1, 1], [0, 1]]
    a, b = PCE.of(Empirical(samples))
    exact = samples[:, 0] ** 2 * samples[:, 1]
    assert_allclose([(a**2 * b).mean, (a**2 * b).variance], [exact.mean(), exact.var()])


def test_example_3_has_a_cross_term():
    vector = PCE.of([Uniform(1, 4), Normal(2, 0.5)])
    mean, spread = 4.5, 3 / 12**0.5
    linear = [2 * mean * spread, 2 * mean * 0.5]
    quadratic = [9 / (6 * 5**0.5), 0.25 * 2**0.5, 2 * spread * 0.5]
    expected = [mean**2 + spread**2 + 0.25, *linear, *quadratic]
    assert_allclose(((vector[0] + vector[1]) ** 2).coefficients, expected)
    projected, error = vector.project(lambda v: (v[0] + v[1]) ** 2, 2)
    assert_allclose(projected.coefficients, expected)
    assert error < 1e-10
    assert vector.project(lambda v: v.sum() ** 2, 1)[1] == pytest.approx(np.linalg.norm(quadratic))


def test_a_list_is_independent_and_a_stack_is_not(z):
    assert_allclose(PCE.of([z, z]).covariance, np.eye(2))
    assert_allclose(PCE.stack([z, z**3, 2]).covariance, [[1, 3, 0], [3, 15, 0], [0, 0, 0]])


def test_numpy_on_the_left(z):
    vector = PCE.of([Normal(1, 1), Normal(2, 3)])
    matrix = np.array([[1.0, 2], [0, 1], [1, -1]])
    assert_allclose((np.float32(2) * z + np.int64(1)).coefficients, [1, 2])
    assert_allclose((np.array([1, 2]) * z).coefficients, [[0, 1], [0, 2]])
    assert_allclose((np.array([5, 5]) - vector).mean, [4, 3])
    assert_allclose((matrix @ vector).covariance, matrix @ np.diag([1, 9]) @ matrix.T)
    assert_allclose((vector @ matrix.T).coefficients, (matrix @ vector).coefficients)
    assert (vector @ vector).mean == pytest.approx(15)
    assert_allclose((vector * vector[0]).mean, [2, 2])


def test_indexing_keeps_the_germs():
    vector = PCE.of([Normal(1, 1), Normal(2, 2), Normal(3, 3)])
    assert vector[-1].shape == ()
    assert_allclose(vector[1:].mean, [2, 3])
    assert_allclose((vector[[2, 0]] - vector[0]).variance, [10, 0])
    assert sum(vector).variance == pytest.approx(14)


def test_germs_keep_their_identity_in_another_process(z):
    script = (
        "import pickle, sys; from polyocp.uncertainty import PCE, Normal;"
        "pickle.dump((2 * pickle.load(sys.stdin.buffer), PCE.of(Normal(0, 1))), sys.stdout.buffer)"
    )
    child = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(z))
    doubled, fresh = pickle.loads(child)
    assert (doubled - z).variance == 1
    assert (fresh - z).variance == 2


def test_printing(z):
    assert str(1 - 2 * z) == "PCE(1 - 2·He1(ξ1))"
    assert str(PCE(Basis.legendre(20), np.ones(21))).endswith("1·Le12(ξ1) + … 8 more)")


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (lambda z: z**10**6, "above the limit"),
        (lambda z: sum(PCE.of([z] * 30)) ** 30, "above the limit"),
        (lambda z: z**0.5, "project"),
        (lambda z: z**-1, "project"),
        (lambda z: z / z, "project"),
        (lambda z: z / 0, "zero"),
        (lambda z: z * np.nan, "finite"),
        (lambda z: PCE.of([z, z]) + np.ones(3), "do not match"),
        (lambda z: np.ones((2, 3)) @ PCE.of([z, z]), "cannot act"),
        (lambda z: z[0], "scalar"),
    ],
)
def test_what_has_no_answer_is_refused(z, operation, message):
    with pytest.raises((ValueError, TypeError, ZeroDivisionError), match=message):
        operation(z)
