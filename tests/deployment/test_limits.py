"""The last check of an input, against exact arithmetic."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from polyocp.deployment.live.limits import HardLimits

KINDS = st.sampled_from(["float64", "float32", "int8", "uint16", "int64"]).map(np.dtype)
NUMBERS = st.floats(-300, 300)


def limit(u=None, du=None, lower=-np.inf, upper=np.inf, **more):
    none = [0] * len(u or du)
    fields = {"label": "", "steps": [0, 1], "soft": False, "x": [[0]], "lower": [[lower]]}
    return fields | {"upper": [[upper]], "u": [u or none], "du": [du or none]} | more


def admissible(constraints, u, kinds, applied=None):
    limits = HardLimits({"nu": len(u), "constraints": constraints})
    applied = np.zeros(len(u)) if applied is None else np.array(applied)
    found = limits.admissible(np.array(u, float), applied, {}, list(map(np.dtype, kinds)))
    return found if found is None else found.tolist()


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(KINDS, NUMBERS, st.tuples(NUMBERS, NUMBERS).map(sorted), st.sampled_from([1, -1, 4]))
def test_it_is_a_number_of_the_type_within_the_limits(kind, u, bounds, gain):
    found = admissible([limit([gain], None, *bounds)], [u], [kind])
    if kind.kind == "f":
        candidates = [float(kind.type(end / gain)) for end in bounds]
    else:
        candidates = range(max(np.iinfo(kind).min, -300), min(np.iinfo(kind).max, 300) + 1)
    inside = [c for c in candidates if bounds[0] <= gain * Fraction(c) <= bounds[1]]
    if found is None:
        assert not inside
    else:
        assert float(kind.type(found[0])) == found[0]
        assert bounds[0] - 1e-300 <= gain * Fraction(found[0]) <= bounds[1] + 1e-300
        assert all(abs(found[0] - u) <= abs(other - u) + 1e-4 for other in inside)


def test_a_limit_on_the_input_has_the_last_word_over_one_on_its_rate():
    constraints = [limit([1], lower=0, upper=5), limit(du=[1], lower=-1, upper=1)]
    assert admissible(constraints, [4.0], ["f8"], applied=[2.5]) == [3.5]
    assert admissible(constraints, [8.0], ["f8"], applied=[9.0]) == [5.0]


def test_rounding_keeps_a_limit_that_inputs_share():
    shared = [limit([1, 1, 1], upper=10)]
    assert admissible(shared, [3.6, 3.6, 2.8], ["i2"] * 3) == [3, 3, 2]
    assert admissible(shared, [3.6, 3.3, 2.8], ["i2"] * 3) == [4, 3, 3]
    assert admissible(shared, [5.0, 5.0, 1.0], ["f8"] * 3) is None


def test_other_constraints_are_the_solvers_and_nothing_infinite_passes():
    others = [{"soft": True}, {"steps": [1, 2]}, {"x": [[1]]}, {"y": [[1]]}]
    assert admissible([limit([1], upper=1, **other) for other in others], [2], ["f8"]) == [2]
    assert admissible([], [np.nan], ["f8"]) is admissible([], [np.inf], ["i2"]) is None
    assert admissible([], [1e300], ["f4"]) == [float(np.finfo("f4").max)]
