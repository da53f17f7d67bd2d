"""MATLAB's .mat files. Each vector is a column, also within a struct, and so is a matrix's."""

from __future__ import annotations

import io
import statistics
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from polyocp.identification.errors import LogError
from polyocp.identification.logs.limits import check_bytes
from polyocp.identification.logs.request import Request, likely_time, matches

MARK = b"MATLAB "

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of such an element
_SAMPLE_TIMES = ("Ts", "dt")


def as_frame(content: bytes, request: Request) -> pd.DataFrame:
    try:
        arrays = _from_hdf5(content) if content.startswith(b"MATLAB 7.3") else _loaded(content)
    except (LogError, ImportError):
        raise
    except Exception as error:  # scipy raises errors of many kinds for a damaged file
        raise LogError(f"this is not a .mat file that can be read: {error}") from None
    check_bytes(8 * sum(array.size for array in arrays.values()))
    leaves = Counter(path.rpartition(".")[2] for path in arrays)
    columns, scalars = {}, {}
    for path, array in arrays.items():
        leaf, array = path.rpartition(".")[2], np.squeeze(array)
        in_full = leaves[leaf] > 1 or any(word.startswith(path) for word in request.words)
        name = path if in_full else leaf
        if array.ndim == 0:
            scalars[name] = float(array)
        elif array.ndim == 1:
            columns[name] = array
        elif array.ndim == 2:
            short_side = array.T if len(array) >= array.shape[1] else array
            columns |= {f"{name}({k})": column for k, column in enumerate(short_side, start=1)}
    if not columns:
        raise LogError(
            "it holds no vectors of numbers. MATLAB's tables and other objects cannot be read: "
            "save their columns as arrays, or use writetable"
        )
    names = list(columns)
    named = {names[k]: len(columns[names[k]]) for w in request.words for k in matches(w, names)}
    if len(set(named.values())) > 1:
        lengths = ", ".join(f"{name!r} has {rows:,}" for name, rows in named.items())
        raise LogError(f"the vectors must have the same number of rows, but {lengths}")
    rows = statistics.mode(named.values()) if named else max(map(len, columns.values()))
    frame = pd.DataFrame({n: c.astype(float) for n, c in columns.items() if len(c) == rows})
    step = next((scalars[name] for name in _SAMPLE_TIMES if scalars.get(name, 0) > 0), None)
    if step and likely_time(list(frame), []) is None:
        frame["time"] = step * np.arange(rows)
    return frame


def _loaded(content: bytes) -> dict[str, Any]:
    if content.startswith(MARK):
        _check_unpacked_size(content)
    with warnings.catch_warnings(action="ignore"):
        return dict(_numeric("", loadmat(io.BytesIO(content), simplify_cells=True)))


def _check_unpacked_size(content: bytes) -> None:
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start, size = _HEADER_BYTES, 0
    while start + tag.size <= len(content):
        kind, length = tag.unpack_from(content, start)
        start, end = start + tag.size, start + tag.size + length
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for place in range(start, min(end, len(content)), 2**14):
                size += len(stream.decompress(content[place : min(place + 2**14, end)]))
                check_bytes(size)
        start = end


def _numeric(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, member in value.items():
            if not name.startswith("__"):
                yield from _numeric(f"{path}.{name}".lstrip("."), member)
    elif isinstance(value, list):
        for number, member in enumerate(value, start=1):
            yield from _numeric(f"{path}({number})", member)
    elif isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
        yield path, np.asarray(value)


def _from_hdf5(content: bytes) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            'Reading a .mat file of version 7.3 needs h5py: pip install "polyocp[identify]"'
        ) from None
    found = {}

    def keep(path: str, node: Any) -> None:
        is_numeric = isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf"
        if is_numeric and path[0] != "#" and node.attrs.get("MATLAB_class") != b"char":
            found[path.replace("/", ".")] = node

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(keep)
        check_bytes(8 * sum(node.size for node in found.values()))
        return {path: node[()].T for path, node in found.items()}
