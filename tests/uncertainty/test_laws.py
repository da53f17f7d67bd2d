import json
import pathlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from polyocp.uncertainty import (
    PCE,
    Basis,
    Beta,
    Dirac,
    Empirical,
    Gamma,
    MultivariateNormal,
    Normal,
    Uniform,
)

CASES = pathlib.Path(__file__).parents[1] / "cases"


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (Normal(1, 2), stats.norm(1, 2)),
        (Uniform(-1, 3), stats.uniform(-1, 4)),
        (Beta(2, 5, -3, 7), stats.beta(2, 5, -3, 10)),
        (Gamma(0.4, rate=8), stats.gamma(0.4, scale=1 / 8)),
        *[(law, law) for law in (stats.t(2.5), stats.expon(1, 2), stats.lognorm(1))],
    ],
)
def test_two_terms_carry_the_whole_law(law, twin):
    pce = PCE.of(law)
    assert_allclose(pce.coefficients, [twin.mean(), twin.std()], atol=1e-15)
    assert stats.kstest(pce.sample(5000, rng=0), twin.cdf).pvalue > 0.01


def test_the_papers_examples_have_the_coefficients_of_the_cases():
    reactor, tank = (
        json.loads((CASES / f"{n}.json").read_text()) for n in ("reactor", "four_tank")
    )
    z = PCE.of(Normal(0, 1))
    assert_allclose(PCE.of([0.05 * (z**2 + z)] * 4).coefficients, tank["w"])
    assert_allclose(PCE.of([Normal(0.5, 0.05), Normal(0.1, 0.01)]).coefficients, reactor["x0"])
    assert_allclose(PCE.of([Uniform(-0.2076, 0.2076)]).coefficients, reactor["w"])


def test_example_1_independent_components():
    pce = PCE.of([Uniform(1, 4), Normal(2, 0.5)])
    assert_allclose(pce.coefficients, [[2.5, 3 / 12**0.5, 0], [2, 0, 0.5]])


def test_example_2_is_choleskys_factor():
    cov = [[4, 1, -1], [1, 2, 0.5], [-1, 0.5, 3]]
    pce = PCE.of(MultivariateNormal([1, 2, 3], cov))
    assert_allclose(pce.coefficients, np.column_stack([[1, 2, 3], np.linalg.cholesky(cov)]))


def test_what_is_known_exactly_adds_no_term():
    pce = PCE.of([1, Dirac(2), Normal(3, 0), Uniform(4, 4), Empirical([5, 5]), Dirac([6, 7])])
    assert pce.coefficients.tolist() == [[1], [2], [3], [4], [5], [6], [7]]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 6), st.integers(0, 6), st.integers(0, 10**6))
def test_covariances_of_any_rank_in_any_units(n, rank, seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-8, 9, n)
    root = rng.normal(size=(n, rank))
    samples = (rng.exponential(size=(40, rank)) @ root.T + rng.normal(size=n)) * units
    cov = np.atleast_2d(np.cov(samples.T, ddof=0)) * (rank > 0)
    for law in (MultivariateNormal(samples.mean(axis=0), cov), Empirical(samples)):
        pce = PCE.of(law)
        assert len(pce.basis) == 1 + min(n, rank)
        assert_allclose(pce.mean, samples.mean(axis=0))
        assert_allclose((pce.covariance - cov) / np.outer(units, units), 0, atol=1e-11)


def test_correlated_samples_are_drawn_as_whole_rows():
    first = np.arange(6.0)
    draws = PCE.of(Empirical(np.column_stack([first, first**2]))).sample(200, rng=0)
    assert_allclose(draws[:, 1], draws[:, 0] ** 2, atol=1e-12)
    assert set(np.rint(draws[:, 0])) == set(first)


@pytest.mark.parametrize(
    ("law", "cov"),
    [
        (stats.multivariate_normal([0, 1], [[2, 1], [1, 2]]), [[2, 1], [1, 2]]),
        (stats.multivariate_t([0, 1], [[2, 1], [1, 2]], df=4), [[4, 2], [2, 4]]),
        (stats.norm([0, 1], [1, 2]), [[1, 0], [0, 4]]),
    ],
)
def test_scipys_vector_laws(law, cov):
    pce = PCE.of(law)
    assert_allclose(pce.mean, [0, 1])
    assert_allclose(pce.covariance, cov)


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (stats.cauchy(), "cauchy"),
        (stats.t(2), r"t\(df=2\)"),
        (stats.pareto(1.5), "pareto"),
        (stats.zipf(2.5), "zipf"),
        (stats.invweibull(0.3), "invweibull"),
        (stats.multivariate_t([0, 0], df=2), "multivariate_t"),
    ],
)
def test_a_law_without_a_variance_is_refused_by_name(law, name):
    with pytest.raises(ValueError, match=f"{name}.*no finite variance"):
        PCE.of(law)


def test_is_gaussian():
    z, unknown = PCE.of(Normal(0, 1)), PCE.from_coefficients([0, 1])
    for pce in (z, PCE.of(3), PCE.of([z, stats.norm()]), z**2 - z * z + z):
        assert pce.is_gaussian is True
    for pce in (z**2, z * Normal(0, 1), PCE.of([unknown, Uniform(0, 1)])):
        assert pce.is_gaussian is False
    assert (z + unknown).is_gaussian is None


def test_an_unnamed_basis_has_moments_and_nothing_more():
    pce = PCE.from_coefficients([1, 3, 4])
    assert (2 * pce + 1).variance == 100
    for ask in (lambda: pce.sample(1), lambda: pce.pdf(0), lambda: pce**2):
        with pytest.raises(ValueError, match="from_coefficients"):
            ask()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(0, -1), "Normal: std"),
        (lambda: Normal(np.nan, 1), "Normal: mean must be finite"),
        (lambda: Normal([0, 1], 1), "Normal: mean must be one number"),
        (lambda: Normal("0", 1), "Normal: mean"),
        (lambda: Uniform(2, 1), "lower .* above upper"),
        (lambda: Beta(0, 1), "Beta: alpha"),
        (lambda: Gamma(1, rate=0), "Gamma: rate"),
        (lambda: MultivariateNormal([0, 0], np.eye(3)), "cov must have shape"),
        (lambda: MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: MultivariateNormal([0, 0], [[1e8, 2], [2, 1e-8]]), "semidefinite"),
        (lambda: MultivariateNormal([0, 0], [[0, 1], [1, 1]]), "semidefinite"),
        (lambda: Empirical([1.0]), "at least 2"),
        (lambda: Empirical([1, np.nan]), "finite"),
        (lambda: PCE.of([]), "at least one"),
        (lambda: PCE.of([[1, 2], [3, 4]]), "from_coefficients"),
        (lambda: PCE.of(np.ones((5, 2))), "Empirical"),
        (lambda: PCE.of("normal"), "expected a number"),
        (lambda: PCE.of(Normal), "expected a number"),
        (lambda: PCE.of(stats.gamma), "needs its parameters"),
        (lambda: PCE.of(stats.gamma(-1)), "invalid parameters"),
        (lambda: PCE.of([Normal(0, 1)] * 10**6), "above the limit"),
        (lambda: PCE(Basis.hermite(2), [1, 2]), r"shape \(3,\)"),
        (lambda: PCE.from_coefficients(np.broadcast_to(1.0, (4, 10**9))), "above the limit"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
