"""Errors are absolute for a cdf, and for a density absolute below 1 and relative above."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from polyocp.uncertainty import PCE, Beta, Empirical, Gamma, Normal, Uniform

LEVELS = np.linspace(0.002, 0.998, 101)
Z, Z2, Z3, Z4 = (PCE.of(Normal(0, 1)) for _ in range(4))
U, U2, U3 = (PCE.of(Uniform(0, 1)) for _ in range(3))


def copies(law, count):
    return sum(PCE.of([law] * count))


def image(law, function, inverse, slope):
    """The law of a rising function of another; `slope` is the inverse's derivative."""
    return SimpleNamespace(
        ppf=lambda level: function(law.ppf(level)),
        cdf=lambda x: law.cdf(inverse(x)),
        pdf=lambda x: law.pdf(inverse(x)) * slope(x),
    )


def squared(law):
    return image(law, np.square, np.sqrt, lambda x: 0.5 / np.sqrt(x))


def product_of_uniforms(count):
    return image(stats.pearson3(-2 / count**0.5, -count, count**0.5), np.exp, np.log, np.reciprocal)


CLOSED_FORMS = {
    "uniform": (lambda: 3 * U - 1, stats.uniform(-1, 3)),
    "two uniforms": (lambda: U + U2, stats.triang(0.5, 0, 2)),
    "unequal uniforms": (lambda: U + U2 / 100, stats.trapezoid(1 / 101, 100 / 101, 0, 1.01)),
    "arcsine": (lambda: PCE.of(Beta(0.5, 0.5, 2, 5)), stats.arcsine(2, 3)),
    "singular gamma": (lambda: PCE.of(Gamma(0.05, 3)), stats.gamma(0.05, scale=1 / 3)),
    "two singular gammas": (lambda: PCE.of(Gamma(0.1)) + Gamma(0.2), stats.gamma(0.3)),
    "heavy tails": (lambda: PCE.of(stats.t(2.1)), stats.t(2.1)),
    "sum of scipy laws": (lambda: copies(stats.invgauss(2), 3), stats.invgauss(2 / 3, scale=9)),
    "squared lognormal": (lambda: PCE.of(stats.lognorm(0.5)) ** 2, stats.lognorm(1)),
    "z²": (lambda: Z**2, stats.chi2(1)),
    "z² + z": (lambda: Z**2 + Z, stats.ncx2(1, 0.25, loc=-0.25)),
    "z³": (
        lambda: Z**3,
        image(stats.norm(1e-9), lambda x: x**3, np.cbrt, lambda x: abs(x) ** (-2 / 3) / 3),
    ),
    "three z²": (lambda: copies(Z**2, 3), stats.chi2(3)),
    "60 gammas": (lambda: copies(Gamma(0.3), 60), stats.gamma(18)),
    "80 of z² + z": (lambda: copies(Z**2 + Z, 80), stats.ncx2(80, 20, loc=-20)),
    "coin plus uniform": (lambda: U + stats.bernoulli(0.5), stats.uniform(0, 2)),
    "square of normals": (lambda: (Z + Z2 + 1) ** 2, stats.ncx2(1, 0.5, scale=2)),
    "two products of normals": (lambda: Z * Z2 + Z3 * Z4, stats.laplace()),
    "beta times gamma": (lambda: PCE.of(Beta(2, 3)) * Gamma(5), stats.gamma(2)),
    "product of two uniforms": (lambda: U * U2, product_of_uniforms(2)),
    "square of two uniforms": (lambda: (U - U2) ** 2, squared(stats.triang(0))),
    "square of 30 gammas": (lambda: copies(Gamma(0.5), 30) ** 2, squared(stats.gamma(15))),
    "square of three z²": (lambda: copies(Z**2, 3) ** 2, squared(stats.chi2(3))),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    make, law = CLOSED_FORMS[name]
    pce, x = make(), law.ppf(LEVELS)
    assert_allclose(pce.cdf(x), law.cdf(x), atol=1e-4)
    assert (np.abs(pce.pdf(x) - law.pdf(x)) <= 1e-3 * np.maximum(1, law.pdf(x))).all()


def test_the_product_of_two_normals():
    x = np.linspace(-4, 4, 100)
    assert_allclose((Z * Z2).pdf(x), special.k0(np.abs(x)) / np.pi, atol=1e-4)


def test_the_product_of_three_uniforms():
    x, law, pce = np.linspace(0.01, 0.99, 50), product_of_uniforms(3), U * U2 * U3
    assert_allclose(pce.cdf(x), law.cdf(x), atol=1e-4)
    assert_allclose(pce.pdf(x), law.pdf(x), rtol=1e-3, atol=1e-3)


def test_a_negative_square_plus_an_independent_part():
    pce = Z - (U + U2 + U3 - 1) ** 2
    assert stats.kstest(pce.sample(20_000, rng=0), pce.cdf).pvalue > 0.01


def test_a_polynomial_that_folds_twice():
    x = np.array([-3, -1.5, 0.3, 1.9, 5])
    roots = [np.roots([1, 0, -3, -point]) for point in x]
    real = [r[np.abs(r.imag) < 1e-9].real for r in roots]
    exact = [np.sum(stats.norm.pdf(r) / np.abs(3 * r**2 - 3)) for r in real]
    assert_allclose((Z**3 - 3 * Z).pdf(x), exact)


def test_fifty_heavy_tails():
    def characteristic(t):
        return ((1 + 3**0.5 * t) * np.exp(-(3**0.5) * t)) ** 50

    x = [0, 5, 20, 60]
    exact = [integrate.quad(characteristic, 0, 2, weight="cos", wvar=w)[0] / np.pi for w in x]
    assert_allclose(copies(stats.t(3), 50).pdf(x), exact, atol=1e-5)


def test_an_estimate_says_that_it_is_one():
    pce = copies(Uniform(-1, 1), 8) * copies(Uniform(-1, 1), 8)
    with pytest.warns(RuntimeWarning, match="mix 16 germs"):
        assert pce.cdf(0) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (-1, 1e6)])
def test_units_do_not_matter(scale, shift):
    x = np.linspace(0.05, 1.95, 20)
    density = (scale * (U + U2) + shift).pdf(scale * x + shift)
    assert_allclose(density * abs(scale), 1 - np.abs(x - 1), atol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(
                [Z, Z**2 + Z, U, Gamma(0.5), Beta(0.5, 2), stats.t(3), stats.poisson(1)]
            ),
            st.sampled_from([-3, -0.01, 0.3, 1]),
        ),
        max_size=5,
    )
)
def test_any_sum_agrees_with_its_samples(terms):
    laws, weights = zip((U, 0.05), *terms, strict=True)
    pce = np.array(weights) @ PCE.of(list(laws))
    x = np.quantile(pce.sample(100_000, rng=0), LEVELS[::5])
    assert_allclose(pce.cdf(x), LEVELS[::5], atol=6e-3)


def test_discrete_laws_count_their_atoms():
    x = np.arange(-1, 40, 0.5)
    assert_allclose(copies(stats.poisson(0.7), 20).cdf(x), stats.poisson(14).cdf(x), atol=1e-9)
    assert_allclose((0.1 * PCE.of(stats.binom(9, 0.3))).cdf(0.1 * x), stats.binom(9, 0.3).cdf(x))
    assert PCE.of(stats.poisson(3)).quantile(0.5) == pytest.approx(3)
    with pytest.raises(ValueError, match="no density"):
        PCE.of(stats.poisson(3)).pdf(1)


def test_measured_samples():
    samples = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    pce, x = PCE.of(Empirical(samples)), np.linspace(-3, 3, 25)
    assert_allclose(pce.cdf(samples), np.arange(1, 4001) / 4000)
    assert_allclose(pce.pdf(x), stats.norm.pdf(x), atol=1e-3)
    many = copies(pce, 50) / 50**0.5
    assert_allclose(many.cdf(x), stats.norm.cdf(x), atol=1e-3)
    assert_allclose(many.pdf(x), stats.norm.pdf(x), atol=1e-3)


def test_dependent_columns_of_samples_are_not_convolved():
    first, second = PCE.of(Empirical([[0, 0], [1, 1], [2, 4], [3, 9]]))
    assert_allclose((second - first).cdf([-1, 0, 1, 2, 6]), [0, 0.5, 0.5, 0.75, 1])


def test_a_deterministic_value():
    pce = Z - Z + 2
    assert pce.cdf([1, 2, 3]).tolist() == [0, 1, 1]
    assert pce.pdf([1, 2, 3]).tolist() == [0, np.inf, 0]
    assert pce.quantile(0.3) == 2


@pytest.mark.parametrize("pce", [Z, U + U2, Z**2, Z**3, Z * Z2, U * U2])
def test_points_of_any_shape(pce):
    assert isinstance(pce.cdf(0.5), float)
    assert pce.pdf(np.full((2, 3), 0.5)).shape == (2, 3)
    assert pce.pdf([]).shape == (0,)
    assert_allclose(pce.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1], atol=1e-8)
    assert_allclose(pce.pdf([-np.inf, np.nan, np.inf]), [0, np.nan, 0])
    assert_allclose(pce.cdf(pce.quantile(LEVELS)), LEVELS, atol=1e-5)


def test_a_vector_has_no_scalar_density():
    with pytest.raises(ValueError, match="2 components"):
        PCE.of([Z, U]).pdf(0)


@pytest.mark.parametrize("ends", [(0.1, 0.7), (-0.2076, 0.2076), (3, 1e3 / 7)])
def test_a_uniform_includes_its_ends(ends):
    assert_allclose(PCE.of(Uniform(*ends)).pdf(ends), 1 / (ends[1] - ends[0]))
