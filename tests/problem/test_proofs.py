"""What is proved of sums of laws, against those sums' own distributions."""

import warnings

import numpy as np
import pytest
from scipy import stats

from polyocp import PCE, Beta, Empirical, Gamma, Normal, Uniform
from polyocp.problem.risk.bounds import METHODS, log_concave
from polyocp.problem.risk.proofs import best_proof, broken_assumption, proved_tail_mean
from polyocp.uncertainty import germ_shapes
from polyocp.uncertainty.density.tails import ATOM_MARGIN, Tails
from polyocp.uncertainty.germ_shapes import Trait
from polyocp.uncertainty.shapes import Shape

Z = PCE.of(Normal(0, 1))
SAMPLES = np.random.default_rng(0).exponential(size=300)


def shape_of(law, draws=10):
    return Shape([("w", PCE.of(law), draws)])


@pytest.mark.parametrize(
    ("law", "risk", "bound"),
    [
        (Normal(0, 1), 0.1, "Gaussian quantile"),
        ([Normal(0, 1), Uniform(0, 1)], 0.1, "symmetric and log-concave"),
        (Uniform(0, 1), 1e-4, "Chernoff"),
        (Gamma(2), 0.05, "law is log-concave"),
        (Beta(2, 5), 0.05, "law is log-concave"),
        (Gamma(0.5), 0.05, "Vysochanskij"),
        (stats.lognorm(0.8), 0.05, "Vysochanskij"),
        (stats.t(3), 0.05, "Gauss's"),
        (Z**3, 0.1, "halved"),
        (Z * PCE.of(Normal(1, 1)), 0.1, "halved"),
        (stats.bernoulli(0.3), 0.01, "Chernoff"),
        (stats.poisson(3), 0.01, "fourth-moment"),
        (Z**2 + Z, 0.01, "fourth-moment"),
        (Z**2 + Z, 0.2, "Cantelli"),
        (Beta(0.2, 8), 0.2, "Cantelli"),  # unimodal, but its sums need not be
        (Empirical(SAMPLES), 0.01, "samples of w prove nothing"),
    ],
)
def test_the_proof_holds_for_any_weights(law, risk, bound):
    shape, rng = shape_of(law), np.random.default_rng(0)
    assert bound in str(best_proof(shape, risk))
    vector = PCE.of([law] * 4)
    weights = rng.standard_normal((12, len(vector))) ** 3
    rows = np.vstack([np.eye(len(vector))[:2], np.ones(len(vector)), weights]) @ vector.coefficients
    tails = Tails(vector.basis)
    needed = tails.quantiles(rows, np.full((len(rows), 2, 1), risk))
    assert needed.max() <= best_proof(shape, risk).gamma + ATOM_MARGIN
    both = np.full((len(rows), 2, 1), best_proof(shape, risk, sides=2).gamma)
    assert tails.probabilities(rows, both).sum(axis=1).max() <= risk * 1.001
    assert tails.tail_means(rows, risk).max() <= proved_tail_mean(shape, risk) + 1e-9


@pytest.mark.parametrize("risk", [0.4, 0.1, 0.02, 1e-3])
@pytest.mark.parametrize("symmetric", [False, True])
def test_random_log_concave_laws_come_close_to_the_bound_and_never_pass_it(risk, symmetric):
    rng, x, largest = np.random.default_rng(0), np.linspace(-1, 1, 4001), 0
    for _ in range(600):
        slopes = rng.standard_normal((rng.integers(1, 4), 1)) * 10 ** rng.uniform(-1, 1.2)
        lines = np.abs(x) * -np.abs(slopes) if symmetric else x * slopes
        masses = np.exp((lines + rng.standard_normal(slopes.shape)).min(axis=0))
        masses /= masses.sum()
        quantile = np.interp(1 - risk, np.cumsum(masses) - masses / 2, x)
        largest = max(largest, (quantile - masses @ x) / np.sqrt(masses @ (x - masses @ x) ** 2))
    assert largest == pytest.approx(log_concave(risk, symmetric), rel=2e-3)
    assert largest < METHODS["symmetric_unimodal" if symmetric else "unimodal"](risk) + 1e-3


@pytest.mark.parametrize("name", sorted({*germ_shapes._ALWAYS, *germ_shapes._BY_PARAMETERS}))
def test_each_listed_law_has_its_traits(name):
    if not (kind := getattr(stats, name, None)):
        pytest.skip("this scipy lacks it")
    special = {"truncnorm": [(-1, 1)], "trapezoid": [(0.25, 0.75)], "genpareto": [(-0.5,), (-2,)]}
    values = [np.roll([0.3, 0.5, 1.5, 5, 6, 3], -start)[: kind.numargs] for start in range(5)]
    values, tried = values[:1] if name == "vonmises_line" else values, 0  # its moments are slow
    for arguments in {*map(tuple, values), *special.get(name, [])}:
        with warnings.catch_warnings(action="ignore"):
            law = kind(*arguments)
            if np.isnan(law.support()).any() or not np.isfinite(law.var()):
                continue
        traits, tried = germ_shapes.traits(PCE.of(law).basis.germs[0].family), tried + 1
        x = np.linspace(*law.ppf([0.002, 0.998]), 200)
        rises = np.diff(law.logpdf(x))
        if Trait.SYMMETRIC in traits:
            assert law.pdf(x) == pytest.approx(law.pdf(x[::-1]), rel=1e-4)
        if Trait.UNIMODAL in traits:
            assert np.all(np.diff(np.sign(rises[np.abs(rises) > 1e-9])) <= 0)
        if Trait.LOG_CONCAVE in traits:
            assert np.diff(rises).max() < 1e-7
    assert tried


def test_one_unimodal_draw_among_log_concave_ones_stays_unimodal():
    draws = [("x0", PCE.of(Beta(0.2, 8)), 1), ("w", PCE.of(Gamma(2)), 10)]
    assert Shape(draws).has(Trait.UNIMODAL)
    assert not shape_of([stats.lognorm(1), stats.gennorm(0.5)]).has(Trait.UNIMODAL)


TWO_HUMPS = stats.rv_histogram(([3, 1, 3], [0, 1, 2, 3]), density=False)()


@pytest.mark.parametrize(
    ("law", "method", "fault"),
    [
        (Gamma(2), "symmetric", "w is not symmetric"),
        (Z**2 + Z, "symmetric_unimodal", "w is not symmetric"),
        (Empirical(SAMPLES), "symmetric", "w is not symmetric"),
        (Beta(0.5, 0.5), "unimodal", "w is not unimodal"),
        (stats.bernoulli(0.5), "symmetric_unimodal", "w is not unimodal"),
        (TWO_HUMPS, "unimodal", "w is not unimodal"),
        (TWO_HUMPS, "symmetric", None),
        (Empirical([-2, -1, 1, 2]), "symmetric", None),
        (Z**2, "unimodal", None),
        (PCE.from_coefficients([0, 1]), "symmetric_unimodal", None),
    ],
)
def test_what_a_law_is_known_to_break(law, method, fault):
    assert broken_assumption(shape_of(law), method) == fault


@pytest.mark.parametrize(
    "law",
    [
        stats.exponnorm(1.5, 3, 0.01),
        stats.norminvgauss(1, 0.5),
        stats.foldnorm(1),
        stats.geninvgauss(2.3, 1.5),
        stats.pearson3(-2),
        stats.weibull_min(0.5),
        stats.t(5),
    ],
    ids=lambda law: law.dist.name,
)
def test_the_kurtosis_takes_no_search_for_quantiles(law, monkeypatch):
    for name in ("ppf", "isf"):
        monkeypatch.setattr(stats.rv_continuous, name, None)
    expected = 3 + law.stats("k")
    assert max(expected, 3) <= shape_of(law).kurtosis <= max(expected, 3) * 1.0001


def test_nor_do_the_moments_of_a_product(monkeypatch):
    monkeypatch.setattr(stats.rv_continuous, "ppf", None)
    cube = PCE.of(stats.exponnorm(1)) ** 3  # of a normal law plus an exponential one
    sixth = 15 + 15 * 3 * 2 + 15 * 1 * 24 + 720
    assert cube.variance + cube.mean**2 == pytest.approx(sixth, rel=1e-9)


@pytest.mark.parametrize("law", [stats.t(4), stats.pareto(3.9), stats.rel_breitwigner(3)])
def test_a_heavy_tail_has_no_kurtosis(law):
    assert shape_of(law).kurtosis == np.inf
