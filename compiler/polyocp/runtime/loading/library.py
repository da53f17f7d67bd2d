"""Loads the compiled solver, and notices when its folder has been compiled anew."""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import sys
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from .. import rebuild
from .pickling import FOLDER, GENERATOR

Stamp = tuple[int, int] | None
_C_ARRAYS = {"d": "double[]", "f": "float[]", "i": "int[]"}


class UnusableError(ImportError):
    """The compiled code cannot run here."""

    def __init__(self, reason: str, folder: Path | None) -> None:
        self.reason = reason
        if folder is None:
            advice = "Compile it with --portable, on a machine of this one's kind."
            super().__init__(f"A pickled solver {reason}. {advice}")
        else:
            command = shlex.join([sys.executable, str(folder / "rebuild.py")])
            advice = "To rebuild it for this machine, which takes only a C compiler, run:"
            super().__init__(f"The solver in {folder} {reason}. {advice}\n    {command}")

    def __reduce__(self) -> tuple[Any, ...]:
        return ImportError, self.args


class Library:
    """One build: its description, and its C functions."""

    def __init__(
        self, data: bytes, record: dict[str, Any], binary: bytes, folder: Path | None = None
    ) -> None:
        self._parts, self.folder = (data, record, binary), folder
        self.stamp: Stamp = None
        self.data, self.file = json.loads(data), record["file"]
        self.description = self.data["description"]
        self.real = np.dtype(self.data["real"])
        self.ffi = cffi.FFI()
        self.ffi.cdef(self.data["declarations"])
        if record["platform"] != rebuild.this_platform():
            raise UnusableError(f"was built for {record['platform']}", folder)
        if record["file"] != rebuild.library_name(binary):
            raise UnusableError("has a damaged library", folder)
        try:
            self.host = self._open(record["file"], binary)
        except OSError as error:
            raise UnusableError(f"does not load here ({error})", folder) from None
        missing = sorted(set(record["arm_features"]) - set(rebuild.arm_features()))
        if feature := self.host.polyocp_missing_feature():
            missing.append(self.ffi.string(feature).decode())
        if missing:
            raise UnusableError(f"was built for a processor with {', '.join(missing)}", folder)

    def _open(self, name: str, binary: bytes) -> Any:
        if self.folder:
            return self.ffi.dlopen(str(self.folder / name))
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, name).write_bytes(binary)
            return self.ffi.dlopen(str(Path(scratch, name)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, self._parts

    def function(self, name: str) -> Any:
        """A function of the public C API, by its name without the prefix."""
        return getattr(self.host, f"{self.data['prefix']}_{name}")

    def law(self, block: int) -> tuple[dict[str, Any], np.ndarray]:
        """The basis and coefficients of X(0) for block 0, and of W(k) for block k + 1."""
        law = self.description["laws"][self.description["blocks"][block]]
        return law["basis"], np.array(law["coefficients"])

    def pointer(self, array: np.ndarray) -> Any:
        return self.ffi.from_buffer(_C_ARRAYS[array.dtype.char], array)

    def is_outdated(self) -> bool:
        """Whether the folder now holds a solver of another problem, or with other options."""
        stamp = _stamp()
        if self.folder is None or stamp in (None, self.stamp):
            return False
        with contextlib.suppress(OSError):
            if (self.folder / rebuild.SOLVER_FILE).read_bytes() != self._parts[0]:
                return True
        self.stamp = stamp
        return False


def _stamp() -> Stamp:
    """Changes with each build. None if the folder is gone."""
    try:
        status = os.stat(_RECORD_PATH)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _read_folder() -> Library:
    assert FOLDER is not None  # a pickle brings its own library
    try:
        data = (FOLDER / rebuild.SOLVER_FILE).read_bytes()
        record = json.loads((FOLDER / rebuild.LIBRARY_FILE).read_bytes())
        binary = (FOLDER / record["file"]).read_bytes()
    except (OSError, ValueError, KeyError):
        raise UnusableError("has no library", FOLDER) from None
    if json.loads(data)["generator"] != GENERATOR:
        raise ImportError(
            f"Another version of polyocp has recompiled {FOLDER} since it was imported. "
            "Restart Python to use the new solver."
        )
    return Library(data, record, binary, FOLDER)


def current() -> Library:
    """The build that is in the folder now."""
    global _current, _current_stamp
    with _loading:
        while (stamp := _stamp()) not in (None, _current_stamp) or _current is None:
            try:
                library = _read_folder()
            except ImportError:
                if stamp == _stamp():
                    raise
                continue  # a compile was published between two reads
            library.stamp = stamp
            _current, _current_stamp = library, stamp
        return _current


def _received(data: bytes, record: dict[str, Any], binary: bytes) -> Library:
    global _current
    with _loading:
        if _current is not None and _current._parts == (data, record, binary):
            return _current
        library = _unpickled.get((data, record["file"])) or Library(data, record, binary)
        _unpickled[data, record["file"]] = library
        if FOLDER is None:
            _current = library
        return library


_RECORD_PATH = str(FOLDER / rebuild.LIBRARY_FILE) if FOLDER else ""
_current: Library | None = None
_current_stamp: Stamp = None
_unpickled: weakref.WeakValueDictionary[tuple[bytes, str], Library] = weakref.WeakValueDictionary()
_loading = threading.Lock()
