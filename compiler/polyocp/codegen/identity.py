"""Hashes that tell whether a compile would give what is already there."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from polyocp.codegen.templating import TEMPLATES
from polyocp.lowering.stagewise import Stagewise


def hash_of(*values: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield json.dumps(value, default=repr).encode()


def problem_hash(form: Stagewise, description: dict[str, Any], files: dict[str, bytes]) -> str:
    """Custom terms are code, so they count by the `files` that they are rendered to."""
    return hash_of(dataclasses.replace(form, custom=None), description, sorted(files.items()))


def generator_version() -> str:
    return metadata.version("polyocp")


@functools.cache
def generator_hash() -> str:
    """Changes with polyocp's code and templates, also between releases."""
    code = Path(__file__).parents[1].rglob("*.py")
    templates = (path for path in TEMPLATES.rglob("*.*") if path.suffix in (".jinja", ".h", ".c"))
    contents = sorted({path.read_bytes() for path in (*code, *templates)})
    return hash_of([metadata.version(name) for name in ("polyocp", "cvxpy", "cvxpygen")], contents)
