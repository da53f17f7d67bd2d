"""Builds the FMU's shared libraries: with ziglang for three systems, and else for this machine."""

from __future__ import annotations

import importlib.util
import os
import platform
import struct
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from polyocp.runtime.rebuild import Toolchain, run_compiler
from polyocp.verification.errors import CompileError

_FLAGS = ("-std=c99", "-fno-math-errno", "-fvisibility=hidden", "-shared")
# zig's name for each platform of FMI 3. An old glibc runs on every newer one.
_ZIG_TARGETS = {
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "x86_64-windows": "x86_64-windows-gnu",
    "x86_64-darwin": "x86_64-macos.11.0",
    "aarch64-darwin": "aarch64-macos.11.0",
}
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
_FMI_2_FOLDERS = {
    "x86_64-linux": "linux64",
    "x86_64-windows": "win64",
    "x86_64-darwin": "darwin64",
    "aarch64-darwin": "darwin64",
}


class Target(NamedTuple):
    platform: str  # as FMI 3 names it
    command: list[str]
    link_flags: Sequence[str] = ()


def standard_headers() -> Path:
    """FMPy's copy of the standard's C headers."""
    found = importlib.util.find_spec("fmpy")
    if found is None or found.origin is None:
        raise CompileError("An FMU needs FMPy: pip install 'polyocp[fmu]'")
    return Path(found.origin).with_name("c-code")


def has_zig() -> bool:
    return importlib.util.find_spec("ziglang") is not None


def find_targets() -> list[Target]:
    zig = [sys.executable, "-m", "ziglang", "cc", "-O3", "-fPIC", "-s", "-target"]
    targets = [Target(name, [*zig, known]) for name, known in _ZIG_TARGETS.items() if has_zig()]
    machine = {"arm64": "aarch64"}.get(platform.machine(), platform.machine())
    if (here := f"{machine}-{sys.platform}") not in (target.platform for target in targets):
        own = Toolchain.find(portable=True)
        targets.append(Target(here, [*own.compiler, *own.flags], own.link_flags))
    return targets


def build_binaries(
    sources: Path,
    units: Sequence[str],
    identifier: str,
    version: int,
    targets: Sequence[Target],
    report: Callable[[int, int], None],
) -> dict[str, bytes]:
    """By their paths in the FMU. They are built as an importer would, with no option of ours."""

    def build(target: Target) -> tuple[str, bytes]:
        file = identifier + _SUFFIXES.get(target.platform.partition("-")[2], ".so")
        output = sources.parent / target.platform / file
        output.parent.mkdir()
        inputs = [f"-I{standard_headers()}", *units, *target.link_flags, "-lm"]
        run_compiler([*target.command, *_FLAGS, *inputs, "-o", str(output)], sources)
        folder = _FMI_2_FOLDERS.get(target.platform) if version == 2 else None
        return f"binaries/{folder or target.platform}/{file}", output.read_bytes()

    built: dict[str, list[bytes]] = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for done, (path, binary) in enumerate(pool.map(build, targets), start=1):
            built.setdefault(path, []).append(binary)
            report(done, len(targets))
    return {path: _universal(parts) if parts[1:] else parts[0] for path, parts in built.items()}


def _universal(parts: Sequence[bytes]) -> bytes:
    """One Mach-O file for several processors, as FMI 2 has one folder for macOS."""
    page_bits = 14
    page = 2**page_bits
    header, body = struct.pack(">II", 0xCAFEBABE, len(parts)), b""
    for part in parts:
        processor = struct.unpack_from("<II", part, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(part), page_bits)
        body += part + bytes(-len(part) % page)
    return header.ljust(page, b"\0") + body
