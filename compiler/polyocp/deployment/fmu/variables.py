"""The FMU's variables, and the tables by which its C turns them into run-time values."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyocp.custom.parameters import value_of
from polyocp.deployment.spec_values import (
    SIDES,
    bounds_of,
    distinct,
    known_parameters,
    reading_names,
    signals_of,
)
from polyocp.lowering.stagewise import Stagewise
from polyocp.problem import Problem
from polyocp.runtime.values.forecasts import names_of
from polyocp.runtime.values.table import values_of
from polyocp.runtime.values.value import Description, Value
from polyocp.uncertainty.checks import Array

REAL, INTEGER, BOOLEAN = range(3)  # as templates/fmu/sources/tables.h numbers them
NO_BOUND = 1e30  # not every tool can enter an infinity
_NO_SOLUTION = 6
_STATUSES = "0 optimal, 1 infeasible, 2 not converged, 3 invalid input, 4 unbounded, 5 no memory"


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    causality: str
    start: float
    type: int = REAL
    is_users: bool = False  # whether the name is the spec's own, which ours give way to

    @property
    def variability(self) -> str:
        if self.causality == "parameter":
            return "tunable"
        return "continuous" if self.type == REAL and self.causality != "output" else "discrete"

    @property
    def start_text(self) -> str:
        texts = repr(float(self.start)), str(int(self.start)), "true" if self.start else "false"
        return texts[self.type]


class Column(NamedTuple):
    """One component of a run-time value, and where it lies in the value's table at each step."""

    variable: Variable
    cells: Any
    preview: str | None = None  # the causality of its values for the steps ahead, if it has any
    side: int = 0


class Setter(NamedTuple):
    """Of a run-time value, or of one constraint's bounds."""

    name: str
    function: str  # after set_
    signature: str
    spec: Array
    columns: list[Column]
    rows: int | None = None  # the `count` that it takes
    constraint: int | None = None


class Layout:
    """A variable's place in the list is its value reference."""

    def __init__(self, problem: Problem, form: Stagewise, data: Mapping[str, Any]) -> None:
        """`data` is the package's solver.json."""
        description = data["description"]
        self.variables: list[Variable] = []
        self.landmarks: dict[str, int] = {}
        self.signals: list[list[int]] = []
        self.settings: list[tuple[Setter, list[int]]] = []
        self.cells: list[float] = []
        inputs = list(zip(description["input_names"], description["u_prev"], strict=True))
        self._add(
            "sensors",
            *(
                Variable(name, "A reading. NaN is a missing one.", "input", 0, is_users=True)
                for name in reading_names(description)
            ),
        )
        for setter in _setters(problem, form, data):
            self._add_setter(setter)
        about = (
            "What the plant really got since the last sample. It counts while use_applied is on."
        )
        self._add("applied", *(Variable(f"applied.{n}", about, "input", u) for n, u in inputs))
        about = "Whether the applied inputs count, in place of the outputs."
        self._add("use_applied", Variable("use_applied", about, "input", 0, BOOLEAN))
        about = "An input for the plant. It holds from one sample to the next."
        self._add("commands", *(Variable(n, about, "output", u, is_users=True) for n, u in inputs))
        about = f"Of the last solve: {_STATUSES}, {_NO_SOLUTION} none yet."
        self._add("status", Variable("status", about, "output", _NO_SOLUTION, INTEGER))
        about = "For how many samples in a row the solve has failed."
        self._add("failures", Variable("failures", about, "output", 0, INTEGER))
        states = zip(description["state_names"], np.ravel(problem.x0.mean), strict=True)
        about = "The estimate of a state at the last sample."
        self._add("estimates", *(Variable(f"estimate.{n}", about, "output", x) for n, x in states))
        self._add("time", Variable("time", "In seconds.", "independent", 0))
        self._make_names_distinct()

    def _add(self, landmark: str, *variables: Variable) -> None:
        self.landmarks[landmark] = len(self.variables)
        self.variables += variables

    def _add_setter(self, setter: Setter) -> None:
        first_signal, first_variable = len(self.signals), len(self.variables)
        spec = setter.spec.ravel()
        for variable, cells, preview, side in setter.columns:
            steps = len(cells)
            stride, has_preview = cells[1] - cells[0] if steps > 1 else 0, preview and steps > 1
            place = [len(self.variables), cells[0], stride, steps, bool(has_preview), side]
            self.signals.append(place)
            self.variables.append(variable)
            if has_preview:
                self.variables += _preview(variable.name, str(preview), _finite(spec[cells]))
        ranges = [first_signal, len(self.signals), first_variable, len(self.variables)]
        self.settings.append((setter, [*ranges, len(self.cells)]))
        self.cells += spec.tolist()

    def _make_names_distinct(self) -> None:
        order = sorted(range(len(self.variables)), key=lambda i: not self.variables[i].is_users)
        for i, name in zip(order, distinct(self.variables[i].name for i in order), strict=True):
            self.variables[i] = dataclasses.replace(self.variables[i], name=name)


def _finite(values: Any) -> Any:
    return np.nan_to_num(values, posinf=NO_BOUND, neginf=-NO_BOUND)


def _preview(name: str, causality: str, spec: Array) -> list[Variable]:
    """A tool sets an input that is not connected to zero. A count of zero makes that harmless."""
    about = f"For how many steps ahead {name} is given. The last value lasts."
    return [
        Variable(f"{name}.steps_ahead", about, causality, 0, INTEGER),
        *(
            Variable(f"{name}.ahead[{k}]", f"Its value at step {k}.", causality, spec[k])
            for k in range(1, len(spec))
        ),
    ]


def _setters(problem: Problem, form: Stagewise, data: Mapping[str, Any]) -> Iterator[Setter]:
    description = data["description"]
    signals = signals_of(description)
    for value in values_of(description):
        keyword = value.keyword
        if value in signals:
            yield _signal(description, value, signals[value])
        elif value.role == "bounds":
            yield from _bounds(description)
        elif value.role == "parameters":
            yield from _parameters(form, data, value)
        elif value.role == "option":
            kind = REAL if value.signature == "real" else INTEGER
            about = f"{value.meaning} 0 is the default."
            column = Column(Variable(keyword, about, "parameter", 0, kind), [0])
            yield Setter(keyword, keyword, value.signature, np.zeros(1), [column])
        elif keyword in problem.runtime:
            spec = _spec_matrix(problem, value).reshape(-1, *value.shape(description))
            columns = _entries(keyword, value, value.labels(description), spec)
            count = len(spec) if value.steps else None
            yield Setter(keyword, keyword, value.signature, spec, columns, count)


def _spec_matrix(problem: Problem, value: Value) -> Array:
    if value.role == "noise":
        return np.array([law.covariance for law in problem.w])
    return np.asarray(getattr(problem, value.keyword), float)


def _signal(description: Description, value: Value, spec: Array) -> Setter:
    """What a plant's model would feed is an input. The rest are parameters, and need no wire."""
    tracked = "y_ref" if description["outputs"]["tracked"] else "x_ref"
    cells, columns = np.arange(spec.size).reshape(spec.shape), []
    for j, label in enumerate(value.labels(description)[0]):
        is_named = value.role == "forecast" and label in names_of(description)
        is_input = is_named or value.keyword in (tracked, "u_ref") or value.role == "price"
        name = label if is_named else f"{value.keyword}.{label}"
        causality = "input" if is_input else "parameter"
        variable = Variable(name, value.meaning, causality, spec[0, j], is_users=is_named)
        has_preview = is_input or value.role == "forecast"
        preview = "input" if is_named else "parameter" if has_preview else None
        columns.append(Column(variable, cells[:, j], preview))
    return Setter(value.keyword, value.keyword, value.signature, spec, columns, len(spec))


def _bounds(description: Description) -> Iterator[Setter]:
    for number, constraint in enumerate(description["constraints"]):
        if not constraint["named"]:
            continue
        name, spec = f"bounds.{constraint['label']}", bounds_of(constraint)
        cells, faces, columns = np.arange(spec.size).reshape(spec.shape), spec.shape[2], []
        for side, face in itertools.product(range(2), range(faces)):
            is_input = np.isfinite(spec[side, 0, face])
            variable = Variable(
                f"{name}.{SIDES[side]}{f'[{face}]' if faces > 1 else ''}",
                f"A named constraint's bound. From {NO_BOUND:g} on, there is none.",
                "input" if is_input else "parameter",
                _finite(spec[side, 0, face]),
            )
            columns.append(Column(variable, cells[side, :, face], "parameter", 2 * side - 1))
        yield Setter(name, "bounds", "bounds", spec, columns, spec[0].size, number)


def _parameters(form: Stagewise, data: Mapping[str, Any], value: Value) -> Iterator[Setter]:
    """A custom term's have one value. A plant's may move, as a goal does, so they are inputs."""
    custom = form.custom.parameters if form.custom else {}
    constant = {name: np.array([value_of(parameter)], float) for name, parameter in custom.items()}
    for name, spec in (constant | known_parameters(data["description"])).items():
        labels = [list(map(str, range(size))) for size in spec.shape[1:]]
        columns, rows = _entries(f"{value.keyword}.{name}", value, labels, spec), None
        if name not in constant:
            inputs = ((dataclasses.replace(c.variable, causality="input"), c) for c in columns)
            columns, rows = [Column(v, c.cells, "parameter") for v, c in inputs], len(spec)
        yield Setter(name, f"parameter_{data['setters'][name]}", "array", spec, columns, rows)


def _entries(name: str, value: Value, labels: list[list[str]], spec: Array) -> list[Column]:
    """A parameter for each entry of an array. `spec` has one array for each step."""
    cells = np.arange(spec.size).reshape(len(spec), -1)
    names = (
        f"{name}[{','.join(index)}]" if index else name for index in itertools.product(*labels)
    )
    return [
        Column(Variable(entry, value.meaning, "parameter", spec.flat[j]), cells[:, j])
        for j, entry in enumerate(names)
    ]
