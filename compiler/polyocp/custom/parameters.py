"""A spec's own Parameters: finding them, and giving them other values."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf
from cvxpy.utilities.canonical import Canonical
from scipy import sparse

from polyocp.problem import SpecError


def parts(node: Any) -> Iterator[Any]:
    """Every node of a cvxpy tree. Unlike cvxpy's own walks, it enters data such as an exponent."""
    seen, waiting = {}, [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting += node
        elif isinstance(node, Canonical) and id(node) not in seen:
            seen[id(node)] = node
            yield node
            waiting += [] if isinstance(node, Leaf) else _children(node)


def _children(node: Any) -> list[Any]:
    return [node.args, node.get_data()]


def by_name(parameters: list[cp.Parameter]) -> dict[str, cp.Parameter]:
    named = {}
    for parameter in parameters:
        name = parameter.name()
        if name == f"{cp.settings.PARAM_PREFIX}{parameter.id}":
            raise SpecError("A custom term's Parameter needs a name: cp.Parameter(name=...)")
        if name in named:
            raise SpecError(f"Two Parameters of the custom terms have the name {name!r}")
        if value_of(parameter) is None:
            raise SpecError(f"The Parameter {name!r} needs a first value: cp.Parameter(value=...)")
        named[name] = parameter
    return dict(sorted(named.items()))


def value_of(parameter: cp.Parameter) -> Any:
    """Dense, or None if it has none."""
    value: Any = parameter.value_sparse if parameter.attributes["sparsity"] else parameter.value
    return value.toarray() if sparse.issparse(value) else value


def _assign(parameter: cp.Parameter, value: Any) -> None:
    if not parameter.attributes["sparsity"]:
        parameter.value = value
        return
    entries = value[parameter.sparse_idx]
    if np.count_nonzero(entries) != np.count_nonzero(value):
        raise ValueError("It must be zero outside its sparsity pattern.")
    parameter.value_sparse = sparse.coo_array((entries, parameter.sparse_idx), parameter.shape)


@contextlib.contextmanager
def holding(parameters: Mapping[str, cp.Parameter], values: Mapping[str, Any]) -> Iterator[None]:
    """They have these values for a while."""
    before = {}
    try:
        for name, value in values.items():
            try:
                first = value_of(parameters[name])
                _assign(parameters[name], value)
                before[name] = first
            except (ValueError, NotImplementedError) as error:
                raise ValueError(f"parameters[{name!r}]: {error}") from None
        yield
    finally:
        for name, value in before.items():
            _assign(parameters[name], value)
