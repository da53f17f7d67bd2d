"""What the generator works out about the cone program, against plain linear algebra."""

import cvxpy as cp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from polyocp.backends.cvxpygen.canonical import canonicalise
from polyocp.backends.cvxpygen.structure import definitions, elimination_order


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 1000))
def test_the_factor_has_exactly_the_room_that_elimination_fills(n, m, seed):
    rng = np.random.default_rng(seed)
    A, P = (rng.random((m, n)) < 0.25) * 1.0, np.triu(rng.random((n, n)) < 0.15) * 1.0
    position, size = elimination_order(sparse.csc_array(A), sparse.csc_array(P))
    assert sorted(position) == list(range(n + m))
    order = np.argsort(position)
    filled = np.block([[P + P.T, A.T], [A, np.eye(m)]])[np.ix_(order, order)] != 0
    for j in range(n + m):
        filled[j + 1 :, j + 1 :] |= np.outer(filled[j + 1 :, j], filled[j + 1 :, j])
    assert size == np.count_nonzero(np.tril(filled, -1))


def test_the_dynamics_define_the_states_though_an_end_condition_could():
    # x0 = ., x1 = x0 + u0, x2 = x1 + u1, x2 = .
    A = sparse.csc_array([[1, 0, 0, 0, 0], [1, 1, 0, 1, 0], [0, 1, 1, 0, 1], [0, 0, 1, 0, 0]])
    found = definitions(A, 4, np.array([3, 4]))
    assert [(column, A.indices[entry]) for column, entry in found] == [(0, 0), (1, 1), (2, 2)]


def test_the_maps_give_cvxpys_own_data():
    rng = np.random.default_rng(0)
    x, weight, shift = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter(3)
    gain, even = cp.Parameter((2, 3)), cp.Parameter((3, 3), symmetric=True)
    cost = weight * cp.sum_squares(x) + shift @ x + cp.sum(cp.exp(even @ x)) + weight
    problem = cp.Problem(cp.Minimize(cost), [gain @ x <= 1, cp.norm(x - shift) <= 1e-25])
    canonical = canonicalise(problem)

    theta = np.ones(canonical.maps["b"].shape[1])
    for parameter in problem.parameters():
        parameter.value = parameter.project(rng.random(parameter.shape))
        columns, entries = canonical.columns_of(parameter)
        theta[columns] = np.ravel(parameter.value)[entries]
    data, _, inverse = problem.get_problem_data(cp.SCS)
    ours = {key: mapping @ theta for key, mapping in canonical.maps.items()}
    for key, pattern in (("A", canonical.A), ("P", canonical.P)):
        matrix = sparse.csc_array((ours[key], pattern.indices, pattern.indptr), pattern.shape)
        assert_allclose(
            matrix.toarray(), (sparse.triu(data[key]) if key == "P" else data[key]).toarray()
        )
    assert_allclose(ours["b"], data["b"])
    assert_allclose(ours["c"], data["c"])
    assert_allclose(ours["d"], inverse[-1]["offset"])
