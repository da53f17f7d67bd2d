import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from polyocp.uncertainty import PCE, Basis, Empirical

XI = np.linspace(0.05, 0.95, 7)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("basis", "first", "second"),
    [
        (Basis.hermite(2), XI, (XI**2 - 1) / 2**0.5),
        (Basis.legendre(2), 2 * 3**0.5 * (XI - 0.5), 6 * 5**0.5 * (XI**2 - XI + 1 / 6)),
        (Basis.jacobi(2, 2, 2), 2 * 5**0.5 * (XI - 0.5), 5 * 14**0.5 * (XI**2 - XI + 0.2)),
        (Basis.laguerre(2), XI - 1, (XI**2 - 4 * XI + 2) / 2),
    ],
)
def test_the_papers_table(basis, first, second):
    assert_allclose(basis.evaluate(XI), np.column_stack([XI**0, first, second]), atol=1e-13)


@pytest.mark.parametrize(
    ("basis", "rule"),
    [
        (Basis.hermite(30), special.roots_hermitenorm(31)),
        (Basis.legendre(30), special.roots_sh_legendre(31)),
        *[
            (Basis.jacobi(30, a, b), special.roots_sh_jacobi(31, a + b - 1, a))
            for a, b in [(2, 5), (0.5, 0.5), (0.5, 1.5), (40, 0.2)]
        ],
        *[(Basis.laguerre(30, k), special.roots_genlaguerre(31, k - 1)) for k in (0.3, 1, 7.5)],
    ],
)
def test_orthonormal_under_scipys_quadrature(basis, rule):
    nodes, weights = rule
    values = basis.evaluate(nodes)
    assert_allclose(values.T * weights @ values / weights.sum(), np.eye(31), atol=1e-9)


@pytest.mark.parametrize(("germs", "degree"), [(1, 0), (2, 2), (3, 4), (40, 2)])
def test_total_degree_has_the_papers_count(germs, degree):
    basis = Basis.total_degree([Basis.hermite(1)] * germs, degree)
    assert len(basis) == len(set(basis.terms)) == math.comb(germs + degree, degree)


def test_total_degree_has_the_papers_order():
    basis = Basis.total_degree([Basis.legendre(1), Basis.hermite(1)], 2)
    assert repr(basis) == "Basis(1, Le1(ξ1), He1(ξ2), Le2(ξ1), He2(ξ2), Le1(ξ1)·He1(ξ2))"


def test_a_union_gives_each_entry_fresh_germs():
    one = Basis.hermite(2)
    union = Basis.independent_union([one, Basis(), one])
    assert repr(union) == "Basis(1, He1(ξ1), He2(ξ1), He1(ξ2), He2(ξ2))"
    assert len({*union.germs, *one.germs}) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: Basis.hermite(10**6),
        lambda: Basis.total_degree([Basis.hermite(1)] * 20, 20),
        lambda: Basis.independent_union([Basis.hermite(100)] * 10**4),
    ],
)
def test_absurd_sizes_are_refused(make):
    with pytest.raises(ValueError, match="above the limit"):
        make()


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(2, 3),
        stats.chi2(3),
        stats.t(9, 1, scale=2),
        stats.truncnorm(0, np.inf),
        stats.poisson(np.int64(3), loc=0.5),
        stats.rv_discrete(values=([-1, 0.5, 4], [0.2, 0.5, 0.3])),
        stats.dirichlet([1, 2, 3]),
        Empirical(RNG.exponential(size=(30, 2))),
    ],
)
def test_a_stored_basis_gives_the_same_draws(law):
    pce = PCE.of(law) ** 2
    text = json.dumps(pce.basis.to_dict(), allow_nan=False)
    again = PCE(Basis.from_dict(json.loads(text)), pce.coefficients)
    assert_allclose(again.sample(20, rng=1), pce.sample(20, rng=1), atol=1e-12)
    assert json.dumps(again.basis.to_dict()) == text


def test_a_users_own_law_is_stored_as_a_histogram():
    class Ramp(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

        def _ppf(self, q):
            return np.sqrt(q)

    pce = PCE.of(Ramp(a=0, b=1)())
    again = PCE(Basis.from_dict(json.loads(json.dumps(pce.basis.to_dict()))), pce.coefficients)
    assert_allclose(again.cdf(XI), XI**2, atol=1e-4)


def test_format_1_stays_readable():
    stored = {
        "format": 1,
        "families": [
            {"family": "hermite"},
            {"family": "legendre"},
            {"family": "jacobi", "alpha": 2.0, "beta": 2.0},
            {"family": "laguerre", "shape": 1.0},
            {"family": "scipy", "name": "laplace", "parameters": {"loc": 1}},
            {"family": "discrete", "points": [[-1.0], [1.0]], "weights": None},
            {"family": "histogram", "edges": [0.0, 1.0], "masses": [1.0]},
        ],
        "germs": list(range(7)),
        "terms": [[], *([[germ, 1]] for germ in range(7))],
    }
    values = Basis.from_dict(stored).evaluate(np.ones((1, 7)))
    assert_allclose(values, [[1, 1, 3**0.5, 5**0.5, 0, 0, 1, 3**0.5]], atol=1e-12)
    with pytest.raises(ValueError, match="format 2"):
        Basis.from_dict(stored | {"format": 2})
