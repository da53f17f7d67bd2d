"""Puts a finished package in place at once, and never at the price of a file that is not ours."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from polyocp.packaging.locks import holding, locked
from polyocp.runtime.rebuild import LIBRARY_FILE, LIBRARY_NAME
from polyocp.verification.errors import CompileError

MANIFEST_FILE = "manifest.json"
MANIFEST_FORMAT = 1
_STAGING_PREFIX = ".polyocp-building-"
_STAGING_MARK = "polyocp-may-delete-this-folder"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_manifest(package: Path) -> dict[str, Any] | None:
    """The record of the last compile, or None if nothing is there. Refuses what is not ours."""
    if not os.path.lexists(package) or (package.is_dir() and not any(package.iterdir())):
        return None
    try:
        manifest = json.loads((package / MANIFEST_FILE).read_bytes())
        ours = manifest["generator"] == "polyocp" and isinstance(manifest["files"], dict)
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise CompileError(
            f"{package} exists, and has no readable {MANIFEST_FILE} to show that polyocp wrote it. "
            "It was left as it is: move it away, or choose another name or output folder."
        )
    if manifest.get("format") != MANIFEST_FORMAT:
        raise CompileError(f"{package} is from a newer polyocp. Upgrade, or move it away.")
    edited = [
        name
        for name, written in manifest["files"].items()
        if os.path.lexists(package / name) and not _holds(package / name, written)
    ]
    if edited:
        raise CompileError(
            f"In {package}, these files were edited after polyocp wrote them: {', '.join(edited)}. "
            "They were left as they are: move or delete them, and compile again."
        )
    return manifest


def own_files(manifest: dict[str, Any]) -> list[str]:
    """An FMU has no digest, as importers add binaries to it. It is still that of the old solver."""
    return [*manifest["files"], *([manifest["fmu"]["file"]] if "fmu" in manifest else [])]


def _holds(path: Path, written: str) -> bool:
    return path.is_file() and digest(path.read_bytes()) == written


def write_manifest(package: Path, files: dict[str, bytes], record: dict[str, Any]) -> None:
    written = {name: digest(content) for name, content in sorted(files.items())}
    manifest = {"format": MANIFEST_FORMAT, "generator": "polyocp", **record, "files": written}
    (package / MANIFEST_FILE).write_text(json.dumps(manifest, indent=1) + "\n")


@contextlib.contextmanager
def staging_folder(target: Path) -> Iterator[Path]:
    """An empty folder to build in, on the target's file system."""
    with contextlib.ExitStack() as stack:
        with locked(target.parent):
            _clear_abandoned(target.parent)
            folder = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=target.parent))
            stack.callback(_remove_if_empty, folder)
            (folder / _STAGING_MARK).touch()
            stack.enter_context(holding(folder / _STAGING_MARK))
            stack.callback(_clear, folder)
        package = folder / "new" / target.name
        package.mkdir(parents=True)
        yield package


def _clear(folder: Path) -> None:
    for old in folder.glob("old/*"):
        # The compile ended between the two renames that stand in for an exchange.
        if not os.path.lexists(folder.parent / old.name):
            old.rename(folder.parent / old.name)
    for part in ("new", "old"):
        shutil.rmtree(folder / part, ignore_errors=True)


def _remove_if_empty(folder: Path) -> None:
    """NFS cannot remove an open file. The mark goes last, so that a later compile tries again."""
    with contextlib.suppress(OSError):
        if not any((folder / part).exists() for part in ("new", "old")):
            shutil.rmtree(folder)


def _clear_abandoned(output: Path) -> None:
    for mark in list(output.glob(f"{_STAGING_PREFIX}*/{_STAGING_MARK}")):
        with contextlib.suppress(OSError):
            with holding(mark) as is_abandoned:
                if not is_abandoned:
                    continue
                _clear(mark.parent)
            _remove_if_empty(mark.parent)


def publish(package: Path, target: Path) -> None:
    """Makes the staged package the one at `target`, with the user's files from there."""
    with locked(target.parent):
        manifest = read_manifest(target)
        if manifest is None:
            package.replace(target)
            return
        _carry_over(target, package, {*own_files(manifest), MANIFEST_FILE, LIBRARY_FILE}, "")
        shutil.copymode(target, package)
        inside = _working_folder_within(target)
        if not _exchange(package, target):
            old = package.parents[1] / "old" / target.name
            old.parent.mkdir()
            target.rename(old)
            package.rename(target)
        if inside and inside.is_dir():
            os.chdir(inside)


def _working_folder_within(target: Path) -> Path | None:
    with contextlib.suppress(OSError):
        if Path.cwd().is_relative_to(target):
            return Path.cwd()
    return None


def _carry_over(old: Path, new: Path, ours: set[str], within: str) -> None:
    for entry in old.iterdir():
        name, copy = within + entry.name, new / entry.name
        if name in ours or entry.name == "__pycache__" or LIBRARY_NAME.fullmatch(name):
            continue
        if entry.is_dir() and not entry.is_symlink() and not copy.is_file():
            was_ours = any(path.startswith(f"{name}/") for path in ours)
            copy.mkdir(exist_ok=True)
            _carry_over(entry, copy, ours, f"{name}/")
            shutil.copymode(entry, copy)
            if was_ours and not any(copy.iterdir()):
                copy.rmdir()
        elif os.path.lexists(copy):
            raise CompileError(
                f"{entry} is not polyocp's, and the solver needs that name. Move it away."
            )
        else:
            try:
                os.link(entry, copy, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(entry, copy, follow_symlinks=False)


def _exchange(first: Path, second: Path) -> bool:
    """Swaps two folders in one step, where the system and the file system can."""
    system, paths = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    swap, working_folder = 2, -100  # RENAME_EXCHANGE or RENAME_SWAP, and AT_FDCWD
    if hasattr(system, "renameat2"):
        return bool(system.renameat2(working_folder, paths[0], working_folder, paths[1], swap) == 0)
    return hasattr(system, "renamex_np") and system.renamex_np(*paths, swap) == 0
