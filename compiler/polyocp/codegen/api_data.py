"""The tables and names that the public C API's templates need."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polyocp.codegen import changing_data, model_data, target_data
from polyocp.codegen.input_limits import InputLimit, input_limits
from polyocp.codegen.names import Symbol, symbols
from polyocp.codegen.step_data import StepData, step_data
from polyocp.codegen.tables import Table, stages
from polyocp.lowering.stagewise import Changing, Stagewise
from polyocp.runtime.values.table import VALUES
from polyocp.runtime.values.value import Value


@dataclass(frozen=True)
class Parameter:
    symbol: Symbol
    offset: int
    shape: tuple[int, ...]
    definite: int | None  # None unless symmetric; then 1 if PSD, -1 if NSD, else 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Setter:
    value: Value
    is_usable: bool  # whether the spec has that value


@dataclass(frozen=True)
class ApiData:
    states: list[Symbol]
    inputs: list[Symbol]
    outputs: list[Symbol]
    disturbances: list[Symbol]  # those that have a name
    constraints: list[Symbol]
    parameters: list[Parameter]  # of custom terms
    unknown: list[Parameter]  # of a nonlinear plant; the offsets run on through the known ones
    known: list[Parameter]
    max_terms: int
    input_limits: int
    rate_limits: int
    stepping: StepData
    changing: Changing | None
    setters: list[Setter]
    macros: dict[str, tuple[int, str]]  # the value, and a comment
    tables: list[Table]


def api_data(form: Stagewise, description: Mapping[str, Any], conic: Any, single: bool) -> ApiData:
    """`conic` is that backend's data, if the solver has its engine."""
    custom, stepping = conic.custom_parameters if conic else (), step_data(form, bool(conic))
    tables = [*_plant_tables(form), *_row_tables(form), *_basis_tables(form), *stepping.tables]
    tables.append(Table("spec_u_prev", np.array(description["u_prev"]), "Not scaled"))
    limits = input_limits(description, np.dtype(np.float32 if single else np.float64))
    tables += [*_limit_tables(limits), *changing_data.tables(form), *target_data.tables(form)]
    tables += model_data.tables(form)
    if form.price is not None:
        tables.append(stages("spec_price", model_data.own_price(form), "Scaled"))
    if form.has_floors and not form.filter:
        tables.append(Table("spec_variance_floor", form.rows.variance_floor, "Scaled"))
    if len(costs := form.rows.costs):
        tables.append(Table("tail_row", costs, "The rows that are tail costs"))
        tables.append(Table("tail_weight", form.rows.penalty[costs], "Scaled"))
    if custom:
        ordered = sorted(custom, key=lambda parameter: parameter.offset)
        defaults = np.concatenate([np.ravel(parameter.default) for parameter in ordered])
        tables.append(Table("spec_custom", defaults.astype(float), "The spec's own parameters"))
        ranges = np.concatenate([parameter.allowed for parameter in ordered])
        tables.append(stages("custom_range", ranges, "The least and the most of each entry"))
        whole = np.concatenate([parameter.whole for parameter in ordered])
        tables.append(stages("custom_is_whole", whole, "Whether each must be a whole number"))
    macros = stepping.macros | changing_data.macros(form) | target_data.macros(form)
    macros |= model_data.macros(form)
    of_model = list(_model_parameters(form))
    return ApiData(
        states=symbols(description["state_names"]),
        inputs=symbols(description["input_names"]),
        outputs=symbols(description["outputs"]["names"]),
        disturbances=symbols(description.get("disturbance_names", ())),
        constraints=symbols(group.label for group in form.constraints),
        parameters=[
            Parameter(symbol, parameter.offset, tuple(parameter.shape), parameter.definite)
            for symbol, parameter in zip(symbols(p.name for p in custom), custom, strict=True)
        ],
        unknown=of_model[: len(form.parameters.unknown)],
        known=of_model[len(form.parameters.unknown) :],
        max_terms=form.terms + max(0, form.plant_states - form.spread[0].rotation.shape[1]),
        input_limits=len(limits),
        rate_limits=sum(limit.is_rate for limit in limits),
        stepping=stepping,
        changing=form.changing,
        setters=[Setter(value, value.is_in(description)) for value in VALUES.values()],
        macros={name: (int(value), comment) for name, (value, comment) in macros.items()},
        tables=tables,
    )


def _model_parameters(form: Stagewise) -> Iterator[Parameter]:
    shapes, offset = form.parameters.shapes, 0
    for symbol, shape in zip(symbols(shapes), shapes.values(), strict=True):
        yield Parameter(symbol, offset, shape, None)
        offset += math.prod(shape)


def _integers(values: ArrayLike) -> NDArray[np.intp]:
    return np.asarray(values, dtype=np.intp)


def _driven_states(form: Stagewise) -> int:
    """Later states have no part in c or E."""
    driven = np.flatnonzero(form.c.any(axis=0) | form.E.any(axis=(0, 2)))
    return max(form.plant_states, int(driven.max(initial=0)) + 1)


def _plant_tables(form: Stagewise) -> list[Table]:
    states, unit = form.plant_states, form.units.z
    driven = _driven_states(form)
    reference = np.delete(form.units.unscaled(form.reference), slice(states, form.nx), axis=1)
    reference = form.targets.spec if form.targets else reference
    return [
        Table("unit", unit, "Of z = (x, hidden states, u)"),
        Table("origin", form.units.origin, "Of z's mean"),
        Table("per_unit", 1 / unit, "Exact, as units are powers of two"),
        Table("alike", form.alike, "The entry of z whose unit, origin and reference each has"),
        Table("hidden_age", _integers([s.age for s in form.hidden]), "Of the input held, or 0"),
        stages("affine_term", form.c[:, :driven], "c, scaled"),
        stages("disturbance_gain", form.E[:, :driven], "E, scaled"),
        Table("spec_x0", form.x0, "Scaled"),
        Table("spec_x0_spread", form.spread[0].factor.T, "Scaled columns of its factor"),
        stages("spec_x_ref", reference[:, :states], "Not scaled"),
        stages("spec_u_ref", reference[:-1, states : states + form.nu], "Not scaled"),
        stages("spec_w_mean", form.w_mean, "Not scaled"),
    ]


def _row_tables(form: Stagewise) -> list[Table]:
    rows, groups = form.rows, form.constraints
    origin = form.units.rows * (rows.a @ (form.units.origin / form.units.z))
    if form.outputs is not None and rows.are_nonlinear:
        origin += form.units.rows * (rows.outputs @ form.outputs.offsets[0])
    traits = [form.units.rows, origin, rows.lower, rows.upper]
    traits += [rows.gamma_one_sided, rows.gamma_two_sided]
    kinds, row_kind = np.unique(np.column_stack(traits), axis=0, return_inverse=True)
    gamma = kinds[:, 4:].reshape(-1, 2, 2)[:, :, : rows.gamma_sides]
    normals, row_normal = rows.distinct
    starts = np.cumsum([0, *(group.rows.size for group in groups)])
    return [
        Table("row_kind", row_kind.ravel(), "Rows that differ only in their step share a kind"),
        Table("kind_unit", kinds[:, 0], "Of a row's value"),
        Table("kind_origin", kinds[:, 1], "Of a row's value"),
        Table("kind_gamma", gamma, "With one finite bound and with two, for each side"),
        Table("kind_bounds", kinds[:, 2:4], "The spec's lower and upper bound, scaled"),
        Table("normals", normals, "The distinct rows a"),
        Table("row_normal", row_normal, "Each row's entry in normals"),
        Table("row_stage", rows.step, "Each row's step"),
        Table("group_rows", _integers([i for g in groups for i in g.rows.flat]), "By constraint"),
        # C has no empty array, so an index of 1 must be valid without any constraint.
        Table("group_start", np.resize(starts, max(2, len(starts))), "In group_rows"),
        Table("group_faces", _integers([g.rows.shape[1] for g in groups] or [1]), "At each step"),
        Table("group_named", _integers([g.named for g in groups]), "Whether bounds may change"),
    ]


def _limit_tables(limits: Sequence[InputLimit]) -> Iterator[Table]:
    def column(field: str) -> NDArray[Any]:
        return np.array([getattr(limit, field) for limit in limits])

    if limits:
        yield Table("limit_constraint", column("constraint"), "Of each limit on the first input")
        yield Table("limit_index", column("index"), "Among that constraint's rows")
        yield Table("limit_input", column("input"), "The one input that it concerns")
        yield Table("limit_factor", column("factor"), "That input's coefficient")
        yield Table(
            "spec_limits", np.column_stack([column("upper"), column("lower")]), "Not scaled"
        )


def _basis_tables(form: Stagewise) -> list[Table]:
    kinds: dict[tuple[tuple[int, ...], bytes], int] = {}
    block_kind = [
        kinds.setdefault((block.rotation.shape, block.rotation.tobytes()), len(kinds))
        for block in form.spread
    ]
    rotations = [form.spread[block_kind.index(kind)].rotation for kind in range(len(kinds))]
    starts = np.cumsum([0, *(rotation.size for rotation in rotations[:-1])])
    return [
        Table("block_kind", _integers(block_kind), "Steps with one law share a kind of block"),
        Table("block_rank", _integers([len(r) for r in rotations]), "Columns in the engines"),
        Table("block_width", _integers([r.shape[1] for r in rotations]), "Terms in the basis"),
        Table("block_start", starts, "In rotations"),
        Table("rotations", np.concatenate([r.ravel() for r in rotations]), "Columns to terms"),
    ]
