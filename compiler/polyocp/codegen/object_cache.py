"""Keeps compiled C files and templates between compiles, by a hash of all that goes into each.

The cache only ever saves time: one that is absent, read-only, full or damaged is passed over.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from polyocp.codegen.identity import generator_hash, hash_of
from polyocp.runtime.rebuild import Toolchain, run_compiler

_MOST_BYTES = 200 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{64}\.object\w*")  # with a suffix while it is being written
# Flags under which an object follows from its preprocessed source, and is all that is written.
_PLAIN_FLAG = re.compile(
    r"-(?:[ODUIm]|std=|W(?![ap],)|w$|pedantic|pipe$|g(?!split)"
    r"|f(?!.*(?:prof|coverage|plugin|stack-usage|callgraph|dump|list|record|trace|info)))"
)


def cache_folder() -> Path | None:
    """None if it is switched off, cannot be made, or is open to others, who could plant code."""
    try:
        if (chosen := os.environ.get("POLYOCP_CACHE")) == "":
            return None
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "polyocp")
        folder = Path(chosen or usual, "objects").expanduser().absolute()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # the second, without a home folder
        return None
    return folder if status.st_uid == os.geteuid() and not status.st_mode & 0o022 else None


class CachingToolchain(Toolchain):
    def compile_file(self, command: list[str], source: str, target: Path, folder: Path) -> None:
        cache, flags = cache_folder(), [*self.flags, *(w for w in self.compiler if w[0] in "-@")]
        if not (cache and all(map(_PLAIN_FLAG.match, flags)) and self._fingerprint):
            return super().compile_file(command, source, target, folder)
        expanded = target.with_suffix(".i")
        run_compiler([*command, "-E", source, "-o", str(expanded)], folder)
        key = hash_of(self._fingerprint, command, source, expanded.read_bytes())
        entry = cache / f"{key}.object"
        if (kept := _read(entry)) is not None:
            target.write_bytes(kept)
        else:
            super().compile_file(command, source, target, folder)
            _store(entry, target.read_bytes())
            with contextlib.suppress(OSError):  # another compile may be trimming it too
                _trim(cache)

    @functools.cached_property
    def _fingerprint(self) -> str | None:
        """The compiler's files and version, and what it makes of -march=native on this machine."""
        command = [*self.compiler, *self.flags, "-v", "-E", "-x", "c", os.devnull]
        said = subprocess.run(command, cwd="/", stdin=subprocess.DEVNULL, capture_output=True)
        if said.returncode or not said.stderr:
            return None
        words = [*self.compiler, *os.fsdecode(said.stderr).replace('"', " ").split()]
        programs = [word for word in words if word.startswith("/") and os.path.isfile(word)]
        stamps = [(status.st_size, status.st_mtime_ns) for status in map(os.stat, programs)]
        return hash_of(self.identity, said.stderr, stamps)


class TemplateCache(jinja2.BytecodeCache):
    """Jinja turns each template into Python, which takes longer than to run it."""

    def __init__(self, single: bool) -> None:
        self._folder = cache_folder()
        self._maker = generator_hash(), single, jinja2.__version__, sys.version

    def _entry(self, bucket: Bucket) -> Path | None:
        key = hash_of(self._maker, bucket.key, bucket.checksum)
        return self._folder and self._folder / f"{key}.object"

    def load_bytecode(self, bucket: Bucket) -> None:
        if (entry := self._entry(bucket)) and (kept := _read(entry)):
            bucket.bytecode_from_string(kept)

    def dump_bytecode(self, bucket: Bucket) -> None:
        if entry := self._entry(bucket):
            _store(entry, bucket.bytecode_to_string())


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _read(entry: Path) -> bytes | None:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)  # those that were used last are kept longest
    return stored[32:] if stored[:32] == _checksum(entry, stored[32:]) else None


def _store(entry: Path, content: bytes) -> None:
    """Written aside and then renamed, so that no other compile reads half of it."""
    with contextlib.suppress(OSError):
        handle, aside = tempfile.mkstemp(prefix=entry.name, dir=entry.parent)
        with open(handle, "wb") as file:
            file.write(_checksum(entry, content) + content)
        os.replace(aside, entry)


def _trim(cache: Path) -> None:
    entries = [entry for entry in os.scandir(cache) if _ENTRY.fullmatch(entry.name)]
    room = _MOST_BYTES
    for entry in sorted(entries, key=lambda entry: -entry.stat().st_mtime):
        room -= entry.stat().st_size
        if room < 0:
            os.unlink(entry)
