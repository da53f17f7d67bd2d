"""The table of run-time values, as deployment reads it."""

import re

import numpy as np
import pytest

from polyocp.runtime import internals
from polyocp.runtime.values.table import VALUES, values_of
from tests.support.compiled import folder_of
from tests.support.small_solvers import cart_module


@pytest.fixture
def solver():
    return cart_module().Solver()


def test_components_have_the_specs_names(solver):
    description = internals.library_of(solver).description
    labels = {value.keyword: value.labels(description) for value in values_of(description)}
    assert labels["x_ref"] == [["position", "velocity"]]
    assert labels["u_past"] == [["k-1"], ["push"]]
    assert labels["w_mean"] == [["w[0]", "w[1]"]]
    assert labels["bounds"] == [["speed", "force", "wall"], ["lower", "upper"]]
    assert not labels.keys() & {"y_ref", "q", "A", "converge"}


def test_a_solver_takes_just_the_arrays_that_the_table_gives_it(solver):
    description = internals.library_of(solver).description
    arrays = [value for value in VALUES.values() if value.axes]
    assert {value.is_in(description) for value in arrays} == {True, False}
    for value in arrays:
        given = {value.keyword: np.ones(value.full_shape(description))}
        if value.is_in(description):
            solver.update(**given)
        else:
            with pytest.raises(ValueError, match=f"{value.keyword} cannot be set"):
                solver.update(**given)


def test_the_c_header_has_each_setter_of_the_first_releases():
    header = (folder_of(cart_module()) / "c/include/cart.h").read_text()
    found = dict(re.findall(r"cart_set_(\w+)\(cart_solver \*solver, ([^)]*)\)", header))
    types = {name: re.sub(r"\w+(?=,|$)|\s|cart_", "", listed) for name, listed in found.items()}
    released = {
        **dict.fromkeys(["x_ref", "u_ref", "y_ref", "q", "r", "w_mean"], "constreal*,int"),
        **dict.fromkeys(["u_prev", "u_past", "x0_cov", "x0_factor", "estimate"], "constreal*"),
        "bounds": "int,constreal*,constreal*,int",
        "tolerance": "real",
        "max_iterations": "int",
    }
    assert released.items() <= types.items()
