"""Passes the file's references, forecasts, bounds and other values on to the solver."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from polyocp.deployment.live.limits import input_faces
from polyocp.deployment.live.link import RefusedError, Tag
from polyocp.deployment.live.settings import misplaced
from polyocp.deployment.live.tables import suggestion
from polyocp.deployment.spec_values import SIDES, bounds_of, known_parameters, signals_of
from polyocp.runtime.values.table import values_of
from polyocp.runtime.values.value import Description
from polyocp.uncertainty.checks import Array

Keys = tuple[str, ...]
# The runner sets the first three itself, and bounds have a table of their own.
_NOT_IN_VALUES = ("earlier inputs", "first covariance", "estimate", "bounds")


class _Place(NamedTuple):
    """In the arguments of `update`."""

    keys: Keys  # the keyword, and a name within it
    part: Any = None  # an index into that array, whose first axis is then the steps; or all of it


def choose(key: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        advice = misplaced(name).strip() or suggestion(name, known)
        raise RefusedError(f"{key} is not in the solver. {advice}")


class Feeds:
    """What a feed leaves out stays the spec's. A value that is missing stays as it was."""

    def __init__(self, solver: Any, description: Description, sources: Mapping[Keys, Any]) -> None:
        self._solver = solver
        self._constraints = {c["label"]: c for c in description["constraints"] if c["named"]}
        self._given: dict[Keys, Any] = {
            **{(value.keyword,): spec for value, spec in signals_of(description).items()},
            **{("parameters", name): spec for name, spec in known_parameters(description).items()},
            **{("bounds", name): bounds_of(c) for name, c in self._constraints.items()},
        }
        self._taken: dict[Keys, Any] = {}
        self._places: dict[Tag, _Place] = {}
        known, users, constants = _known_places(description), dict[str, _Place](), {}
        for keys, source in sources.items():
            key, place = ".".join(keys), _find(keys, known)
            for other, used in users.items():
                if used.keys == place.keys and (used == place or None in (used.part, place.part)):
                    raise RefusedError(f"{key} and {other} set the same value")
            users[key] = place
            if isinstance(source, Tag):
                self._places[source] = place
            else:
                constants[key] = place, source
        for key, problem in self._send(constants).items():
            raise RefusedError(f"{key}: {problem}")

    @property
    def bounds(self) -> dict[str, Array]:
        """Those that the solver has taken."""
        return {keys[1]: value for keys, value in self._taken.items() if keys[0] == "bounds"}

    def send(self, seen: Mapping[Tag, Array]) -> dict[str, str]:
        """Returns why the solver refuses any, by their keys in the file."""
        places = self._places.items()
        return self._send({tag.key: (place, seen[tag]) for tag, place in places if tag in seen})

    def _send(self, values: Mapping[str, tuple[_Place, Any]]) -> dict[str, str]:
        problems, users = {}, dict[Keys, list[str]]()
        for key, (place, value) in values.items():
            try:
                self._given[place.keys] = self._with(place, value)
                users.setdefault(place.keys, []).append(key)
            except ValueError as error:
                problems[key] = str(error)
        for keys, names in users.items():
            value = self._given[keys]
            try:
                if not np.array_equal(value, self._taken.get(keys, np.nan)):
                    self._solver.update(**{keys[0]: {keys[1]: value} if keys[1:] else value})
                    self._taken[keys] = value
            except (ValueError, TypeError) as error:
                problems[" with ".join(names)] = str(error)
        return problems

    def _with(self, place: _Place, value: Any) -> Any:
        """The whole array, with this value in its place. A short series ends on its last value."""
        if place.part is None:
            return value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        series = np.atleast_1d(value)
        if series.dtype.kind not in "iuf" or series.ndim > 1 or not series.size:
            raise ValueError("it must be a tag, a number, or a list of numbers for the steps ahead")
        whole = self._given[place.keys].copy()
        part = whole[place.part]
        part.T[...] = series[np.minimum(np.arange(len(part)), len(series) - 1)]
        if place.keys[0] == "bounds":
            # A tag may narrow an actuator's hard limits, and nothing may widen them.
            constraint = self._constraints[place.keys[1]]
            whole = np.where(input_faces(constraint), whole.clip(*bounds_of(constraint)), whole)
        return whole


def _known_places(description: Description) -> dict[str, Any]:
    """What the file may set, as a tree of its keys. The key "" is for a value as a whole."""
    columns = {
        value.keyword: {
            label: _Place((value.keyword,), np.s_[:, j])
            for j, label in enumerate(value.labels(description)[0])
        }
        for value in signals_of(description)
    }
    values: dict[str, Any] = {}
    for value in values_of(description):
        if value.role == "parameters":
            names = value.labels(description)[0]
            series = [n for n, spec in known_parameters(description).items() if spec.ndim == 1]
            values[value.keyword] = {
                name: _Place((value.keyword, name), np.s_[:] if name in series else None)
                for name in names
            }
        elif value.role not in _NOT_IN_VALUES:
            values[value.keyword] = {"": _Place((value.keyword,))} | columns.get(value.keyword, {})
    return {
        "references": columns["u_ref"] | columns["x_ref"] | columns.get("y_ref", {}),
        "forecasts": columns["w_mean"],
        "bounds": {
            c["label"]: {side: _Place(("bounds", c["label"]), i) for i, side in enumerate(SIDES)}
            for c in description["constraints"]
            if c["named"]
        },
        "values": values,
    }


def _find(keys: Keys, tree: Any) -> _Place:
    for depth, name in enumerate(keys, start=1):
        known = [] if isinstance(tree, _Place) else list(filter(None, tree))
        choose(".".join(keys[:depth]), name, known)
        tree = tree[name]
    if not isinstance(tree, _Place) and "" not in tree:
        raise RefusedError(f"{'.'.join(keys)} must be a table. {suggestion('', list(tree))}")
    return tree if isinstance(tree, _Place) else tree[""]
