"""A model as plain JSON. Its dataclasses' fields are the format: renaming one changes that.

A field with a default may be absent, so adding one keeps the format.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import typing
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from polyocp.uncertainty.checks import real, real_array

FORMAT = 1

Stored = TypeVar("Stored")


def to_text(model: Any) -> str:
    """One line for each part."""
    data = {"format": FORMAT, **_plain(model)}
    data["checksum"] = _checksum(data)
    lines = [f' "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in data.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_data(kind: type[Stored], data: Any) -> Stored:
    stored = data.get("format") if isinstance(data, dict) else None
    if stored != FORMAT:
        raise ValueError(f"it has format {stored!r}, and this release reads format {FORMAT}")
    return _typed(kind, data, "the model")


def is_unedited(path: Path) -> bool:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(data, dict) and data.pop("checksum", None) == _checksum(data)


def write_whole(path: Path, text: str) -> None:
    """The old file stays until the new one is complete."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, "utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(data: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name.lstrip("_"): _plain(getattr(value, name)) for name in names}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _typed(kind: Any, value: Any, field: str) -> Any:
    arguments = typing.get_args(kind)
    if type(None) in arguments:
        return None if value is None else _typed(arguments[0], value, field)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        parts = {}
        for part, hint in zip(
            dataclasses.fields(kind), typing.get_type_hints(kind).values(), strict=True
        ):
            if (key := part.name.lstrip("_")) in value:
                parts[part.name] = _typed(hint, value[key], key)
            elif part.default is dataclasses.MISSING:
                raise ValueError(f"{field} has no {key!r}")
        return kind(**parts)
    if typing.get_origin(kind) is tuple:
        return tuple(_typed(arguments[0], entry, field) for entry in value)
    if kind is float:
        return real(value, field)
    if kind in (bool, int, str):
        if not isinstance(value, kind):
            raise ValueError(f"{field} must be of type {kind.__name__}, not {value!r:.40}")
        return value
    return real_array(value, field)
