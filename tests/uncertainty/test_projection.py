import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from polyocp.uncertainty import PCE, Empirical, Gamma, Normal, Uniform

Z = PCE.of(Normal(0, 1))


@pytest.mark.parametrize("degree", [0, 3, 12])
def test_the_exponential_of_a_normal(degree):
    exact = np.sqrt(math.e / special.factorial(np.arange(60)))
    pce, error = Z.project(math.exp, degree)
    assert_allclose(pce.coefficients, exact[: degree + 1], atol=1e-12)
    assert error == pytest.approx(np.linalg.norm(exact[degree + 1 :]))


def test_kinks_and_jumps():
    pce, error = Z.project(abs, 2)
    assert_allclose(pce.coefficients, [(2 / np.pi) ** 0.5, 0, np.pi**-0.5], atol=1e-6)
    assert error == pytest.approx((1 - 3 / np.pi) ** 0.5, abs=1e-6)
    step, _ = Z.project(lambda x: x > 1, 1)
    assert_allclose(step.coefficients, [stats.norm.sf(1), stats.norm.pdf(1)], atol=2e-4)


def test_functions_that_are_singular_at_the_edge():
    assert PCE.of(Uniform(1, 2)).project(math.log, 3)[0].mean == pytest.approx(math.log(4) - 1)
    assert PCE.of(Uniform(0, 1)).project(math.log, 3)[0].mean == pytest.approx(-1)
    assert PCE.of(Gamma(2, 3)).project(math.sqrt, 3)[0].mean == pytest.approx(
        special.gamma(2.5) / 3**0.5
    )


def test_the_projection_shares_the_germs():
    assert (Z.project(lambda x: x**3, 3)[0] - Z**3).variance < 1e-20


@pytest.mark.parametrize("germs", [3, 12])
def test_several_germs_and_a_vector_function(germs):
    vector = PCE.of([Uniform(0, 1)] * germs)
    pce, error = vector.project(lambda v: [v[0] * v[1], np.exp(v.mean())], 2)
    assert (pce[0] - vector[0] * vector[1]).std < 1e-10
    assert error[0] < 1e-10 < error[1]
    assert pce.mean[1] == pytest.approx((germs * math.expm1(1 / germs)) ** germs, rel=1e-5)


def test_samples_and_constants():
    samples = np.random.default_rng(0).normal(size=40)
    pce, error = PCE.of(Empirical(samples)).project(np.sin, 2)
    residuals = np.sin(samples) - np.polyval(np.polyfit(samples, np.sin(samples), 2), samples)
    assert_allclose([pce.mean, error], [np.sin(samples).mean(), residuals.std()])
    assert PCE.of(4).project(math.sqrt, 3)[0].coefficients.tolist() == [2]


def test_a_function_that_is_undefined_somewhere_is_refused():
    with pytest.raises(ValueError, match="function's values"):
        Z.project(np.log, 2)


@pytest.mark.parametrize("pce", [Z**2 / 2, PCE.of(Gamma(1)), PCE.of(stats.t(5))])
def test_a_function_without_a_variance_is_refused(pce):
    with pytest.raises(ValueError, match=r"too fast|finite"):
        pce.project(np.exp, 2)
