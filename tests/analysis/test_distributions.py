"""The entry points that generated packages call, with data as a package stores it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from polyocp.analysis import distributions

UNIFORM = {"format": 1, "families": [{"family": "legendre"}], "germs": [0], "terms": [[], [[0, 1]]]}
UNNAMED = UNIFORM | {"families": [{"family": "unknown"}]}
BASES = [1, UNIFORM, UNIFORM]


def test_calls_for_one_problem_share_germs_and_other_problems_do_not():
    first = distributions.pce(BASES, [1, 1, 2, 2], "plant")
    distributions._from_texts.cache_clear()
    assert (first - distributions.pce(BASES, [1, 1, 2, 2], "plant")).variance == 0
    assert (first - distributions.pce(BASES, [1, 1, 2, 2], "other")).variance == 18


def test_each_block_is_drawn_independently_from_its_own_law():
    terms = distributions.sample_terms(BASES, 50_000, rng=0)
    assert_allclose(terms.T @ terms / len(terms), np.eye(4), atol=0.02)
    assert np.abs(terms[:, 2:]).max() <= 3**0.5 < terms[:, 1].max()


def test_violation_against_closed_forms():
    rows = [[0, 1, 0, 0], [0, 1, 0, 0], [1, 0, 12**-0.5, 12**-0.5], [3, 0, 0, 0], [3, 1, 1, 1]]
    lower, upper = [-np.inf, -1, 0.5, 0, -np.inf], [1, 2, np.inf, 2, np.inf]
    exact = [stats.norm.sf(1), stats.norm.sf(1) + stats.norm.sf(2), 1 / 8, 1, 0]
    assert_allclose(distributions.violation(BASES, rows, lower, upper), exact, atol=1e-5)


@pytest.mark.parametrize("bound", [0, 5])
def test_resting_on_a_bound_is_no_violation(bound):
    rows = [[bound + 1e-9, 1e-9, 0, 0], [bound - 1, 0, 0.1, 0]]
    assert distributions.violation(BASES, rows, -np.inf, bound).tolist() == [0, 0]


def test_an_unnamed_law_or_a_failed_solve_has_no_probability():
    rows = [[0, 1], [0, 0], [np.nan, np.nan]]
    assert_allclose(distributions.violation([UNNAMED], rows, -1, 1), [np.nan, 0, np.nan])
