"""The tables and sizes of `step` in C: the filter and the fallback."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyocp.codegen.excess_data import excess_tables
from polyocp.codegen.tables import Table, stages, stages_and_final
from polyocp.lowering.estimation import exact_filter
from polyocp.lowering.stagewise import Array, Filter, Stagewise
from polyocp.lowering.unconstrained import free_feedback
from polyocp.runtime.values.covariances import whiten

# A deviation below this share of a typical value counts as none, when the filter settles.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class StepData:
    macros: dict[str, tuple[int, str]]  # the value, and a comment
    tables: list[Table]
    uncertain: int
    readings: int
    past: int
    owns_history: bool  # if not, the spec pays nothing for `step` unless the caller lends memory
    stack_numbers: int


def step_data(form: Stagewise, has_conic: bool) -> StepData:
    own = form.filter or exact_filter(form)
    count, readings = own.states, len(own.C)
    tables = [*_filter_tables(form, own), *_fallback_tables(form, has_conic)]
    named = {table.name: table.values for table in tables}
    excess = excess_tables(form, named)
    w_root = form.changing.w_root if form.changing else None
    noise_columns = (
        own.noise.shape[2]
        if w_root is None
        else max(w_root.shape[2], 1) + own.assumed_noise.shape[1]
    )
    columns = noise_columns, own.sensor_noise.shape[2]
    owns = bool(form.filter or form.targets or any(s.owner != "rates" for s in form.hidden))
    macros = {
        "HISTORY_IS_OWN": (owns, "if not, the caller may lend one"),
        "HAS_FILTER": (form.filter is not None, "whether the plan is made on an estimate"),
        "HAS_X0": (form.has_x0, "if not, a loop may start from a plant at rest"),
        "READS_STATE": (own.reads_state, "whether the readings are the caller's states, and exact"),
        "SHARED_LIMITS": ("input_rows" in named, "whether a hard limit concerns several inputs"),
        "FIXED_BASIS": (bool(form.custom and form.custom.reads_coefficients), "by a custom term"),
        "FOLLOWS_EXCESS": (bool(excess), "see filter/excess.h"),
        "ANGLES": (len(own.angles), "the readings that wrap around"),
        "UNCERTAIN": (count, "the first states; the others hold earlier inputs"),
        "NOISE_COLUMNS": (columns[0], "of filter_noise"),
        "SENSOR_COLUMNS": (columns[1], "of sensor_noise"),
        "MOVES": (len(named["move_row"]), "the entries of [A B] that are not zero"),
    }
    correction = (readings + count) * (count + sum(columns) + readings + 4) + count**2
    correction += 2 * count**2 * bool(excess)
    return StepData(
        macros={name: (int(value), comment) for name, (value, comment) in macros.items()},
        tables=[*tables, *excess],
        uncertain=count,
        readings=readings,
        past=max([1, *(state.age for state in form.hidden)]),
        owns_history=owns,
        stack_numbers=max(correction, has_conic * (form.nx + form.nu) * (form.nx + 1)),
    )


def _filter_tables(form: Stagewise, own: Filter) -> Iterator[Table]:
    count, unit = own.states, form.units.z[: own.states, None]
    C = np.pad(own.C, [(0, 0), (0, form.nx - own.C.shape[1])])
    scaled = C * form.units.z[: form.nx]
    sizes = np.abs(scaled).max(axis=1, keepdims=True)
    sensor_unit = 2 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))
    A, steady, noise = form.A[: len(own.noise), :count, :count], own.steady / unit, own.noise / unit
    first = np.hstack([form.A[0], form.B[0]])[:count]
    rows, columns = np.nonzero(first.T)[::-1]  # by columns, so that no sum waits for the last
    prior = np.linalg.norm(np.hstack([A[0] @ steady, noise[0]]), axis=1)
    yield Table("move_row", rows, "Of each entry of the first step's [A B]")
    yield Table("move_column", columns, "Of each entry")
    yield Table("move_factor", first[rows, columns], "Scaled")
    yield Table("sensors", scaled / sensor_unit, "What each reads of the state, scaled")
    yield Table("sensor_origin", C @ form.units.origin[: form.nx] + own.bias, "With V's mean")
    if form.has_nonlinear_outputs:
        yield Table("sensor_bias", own.bias, "V's mean")
    if own.angles:
        yield Table("angle_reading", np.array(own.angles), "The readings that wrap around")
    yield Table("per_sensor_unit", 1 / sensor_unit[:, 0], "A power of two")
    yield stages("filter_dynamics", A, "A, on the uncertain states")
    yield stages("filter_noise", noise, "A factor of all that enters after a step")
    if form.changes("E", "w_cov"):
        yield Table("assumed_noise", own.assumed_noise / unit, "Its part that is not W's")
    yield stages("sensor_noise", own.sensor_noise / sensor_unit, "A factor of V's covariance")
    yield Table("steady_error", steady, "A factor of the steady filter's error")
    yield Table("steady_size", np.maximum(prior, _NEGLIGIBLE), "Its deviation before a correction")
    if form.filter is None:
        return
    given = np.zeros_like(steady) if own.first is None else own.first / unit
    hidden = np.pad(own.hidden_error / unit, [(0, 0), (form.plant_states, 0)])
    weights = _few_rows(form.F[:, :, :count])
    yield Table("steady_gain", own.gain * sensor_unit.T / unit, "Scaled")
    yield Table("spec_error", given, "The error that x0 gives, or zeros")
    yield Table("hidden_error", hidden, "The hidden states' part, beside a given error")
    yield stages_and_final("error_weight", weights, "A root of the cost's weight on the error")


def _few_rows(stack: Array) -> Array:
    """Roots of the same weights, as sparse, and with no more rows than the largest rank."""
    roots = {root.tobytes(): root for root in stack}
    for key, root in roots.items():
        lower, _, is_used = whiten(root.T)
        roots[key] = lower.T[is_used]
    rank = max(1, *map(len, roots.values()))
    rows = (roots[root.tobytes()] for root in stack)
    return np.array([np.pad(own, [(0, rank - len(own)), (0, 0)]) for own in rows])


def _fallback_tables(form: Stagewise, has_conic: bool) -> Iterator[Table]:
    rows, known = form.rows, form.alike >= form.nx  # the inputs, and their earlier values
    limits = (rows.step == 0) & np.isinf(rows.penalty) & ~rows.a[:, ~known].any(axis=1)
    limits &= rows.a[:, form.nx :].any(axis=1) & ~rows.nonlinear
    for a in rows.a[limits]:
        entries = np.flatnonzero(a)
        is_rate = len(entries) == 2 and len(set(form.alike[entries])) == 1 and not a.sum()
        if len(entries) > 1 and not is_rate:
            yield Table("input_rows", np.flatnonzero(limits), "The hard limits on U(0) alone")
            break
    if has_conic:
        yield Table("free_gain", _free_gains(form), "Of the unconstrained policy, scaled")


def _free_gains(form: Stagewise) -> Array:
    """Zero where custom terms leave the weights without a best input."""
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        gains = np.array([gain for gain, _ in free_feedback(form.A, form.B, form.F)])
        if (np.abs(gains) < 1e9).all():
            return gains
    return np.zeros((form.N, form.nu, form.nx))
