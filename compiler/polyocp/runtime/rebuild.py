"""Builds a generated package's shared library with the system's C compiler.

Each package holds this file as rebuild.py. On another machine, run it with Python:

    python rebuild.py [--portable]

It needs a C compiler and the standard library only, and honours CC, CFLAGS and LDFLAGS.
"""

from __future__ import annotations

import argparse
import hashlib
import importlib.util
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SOLVER_FILE = "solver.json"
LIBRARY_FILE = "library.json"
LIBRARY_NAME = re.compile(r"solver-[0-9a-f]{20}\.so")
FORMAT = 1

# The Arm extensions that a compiler may use for plain C. Linux lists others beside them that
# depend on the kernel, such as evtstrm, ssbs and bti, and those say nothing of what will run.
_ARM_INSTRUCTIONS = re.compile(
    r"fp|fphp|asimd\w*|atomics|crc32|aes|pmull|sha3|fcma|jscvt|i?lrcpc3?|flagm2?|frint|i8mm|bf16"
    r"|sve\w*|mops|cssc|hbc|lse128|faminmax|lut"
)

_HOW_TO_INSTALL = (
    "Install one (Debian, Ubuntu: apt install build-essential; Fedora: dnf install gcc; "
    "macOS: xcode-select --install; anywhere: pip install ziglang), or set CC to the one to use."
)


class ToolchainError(RuntimeError):
    """There is no C compiler, or it failed."""


def library_name(content: bytes) -> str:
    """A loader keeps libraries by name, so new code must have a new one."""
    return f"solver-{hashlib.sha256(content).hexdigest()[:20]}.so"


def this_platform() -> str:
    return f"{sys.platform} {platform.machine()}"


def arm_features() -> list[str]:
    """An Arm processor's extensions under Linux. On x86 the library asks the processor itself."""
    if this_platform() != "linux aarch64":
        return []
    listed = re.search(r"^Features\s*:(.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return list(filter(_ARM_INSTRUCTIONS.fullmatch, listed[1].split())) if listed else []


def _words(variable: str) -> list[str]:
    value = os.environ.get(variable, "")
    try:
        return [value] if variable == "CC" and shutil.which(value) else shlex.split(value)
    except ValueError as error:
        raise ToolchainError(f"{variable}={value} cannot be read: {error}") from None


def run_compiler(command: list[str], folder: Path | None = None) -> str:
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
    except OSError as error:
        raise ToolchainError(f"The C compiler {command[0]} does not start: {error}") from None
    if done.returncode:
        said = (done.stdout + done.stderr).decode(errors="replace")
        raise ToolchainError(f"The C compiler failed:\n{shlex.join(command)}\n{said[:4000]}")
    return done.stdout.decode(errors="replace")


def _find_compiler() -> list[str]:
    chosen = _words("CC")
    for name in chosen[:1] or ["cc", "gcc", "clang"]:
        if path := shutil.which(name):
            return [os.path.abspath(path), *chosen[1:]]
    if not chosen and importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    missing = (
        f"The C compiler CC={chosen[0]} was not found" if chosen else "No C compiler was found"
    )
    raise ToolchainError(f"{missing}. {_HOW_TO_INSTALL}")


def _processor_flags(compiler: list[str], portable: bool) -> list[str]:
    is_x86 = platform.machine() in ("x86_64", "AMD64")
    if "ziglang" in compiler or Path(compiler[0]).name == "zig":
        # It tunes unless told not to, and its libraries cannot ask what the processor has.
        return ["-mcpu=x86_64" if is_x86 else "-mcpu=baseline"]
    if portable:
        return []
    flag = "-march=native" if is_x86 else "-mcpu=native"
    try:
        run_compiler([*compiler, flag, "-E", "-x", "c", os.devnull])
    except ToolchainError:
        return []
    return [flag]


def _miscopies_constants(macros: str) -> bool:
    """GCC 12.1 and 12.2 may copy the constants (a, a, 0, 0) as (a, a, a, a): GCC bug 108599."""
    lines = set(macros.splitlines())
    is_early = not lines.isdisjoint(f"#define __GNUC_MINOR__ {minor}" for minor in (0, 1, 2))
    return is_early and {"#define __GNUC__ 12", "#define __AVX__ 1"} <= lines


@dataclass(frozen=True)
class Toolchain:
    compiler: list[str]
    flags: list[str]
    link_flags: list[str]
    portable: bool
    identity: str  # changes with the compiler's version and with the processor that it targets

    @classmethod
    def find(cls, portable: bool = False) -> Toolchain:
        compiler, own_flags = _find_compiler(), _words("CFLAGS")
        targeted = any(flag.startswith(("-march=", "-mcpu=")) for flag in own_flags)
        tuning = [] if targeted else _processor_flags(compiler, portable)
        flags = ["-O3", "-ffp-contract=fast", "-fPIC", *tuning, *own_flags]
        macros = run_compiler([*compiler, *flags, "-dM", "-E", "-x", "c", os.devnull])
        if "__FAST_MATH__" in macros or "__FINITE_MATH_ONLY__ 1" in macros:
            raise ToolchainError(
                "The solver relies on infinities and NaNs: take -ffast-math, -Ofast and "
                "-ffinite-math-only out of CFLAGS."
            )
        if _miscopies_constants(macros):
            flags += ["-mmove-max=128", "-mstore-max=128"]
        # Calls within the library must not end up in another solver of the same name.
        own_symbols = ["-Wl,-Bsymbolic"] if sys.platform != "darwin" else []
        identity = hashlib.sha256("".join(sorted(macros.splitlines())).encode()).hexdigest()
        return cls(compiler, flags, [*own_symbols, *_words("LDFLAGS")], portable, identity)

    def build(self, package: Path, report: Callable[[int, int], None] | None = None) -> None:
        """Compiles package/c, and makes the result the package's library."""
        recipe = json.loads((package / SOLVER_FILE).read_bytes())["recipe"]
        with tempfile.TemporaryDirectory(prefix="polyocp-") as scratch:
            objects = self._compile(package / "c", recipe, Path(scratch).absolute(), report)
            linked = Path(scratch, "solver.so")
            link = ["-shared", *objects, *self.link_flags, "-lm", "-o", str(linked)]
            run_compiler([*self.compiler, *self.flags, *link])
            self._install(package, linked.read_bytes())

    def compile_file(self, command: list[str], source: str, target: Path, folder: Path) -> None:
        run_compiler([*command, "-c", source, "-o", str(target)], folder)

    def _compile(
        self,
        folder: Path,
        recipe: dict[str, Any],
        scratch: Path,
        report: Callable[[int, int], None] | None,
    ) -> list[str]:
        sources = [*recipe["sources"], *recipe["host_sources"]]
        objects = [str(scratch / f"{index}.o") for index in range(len(sources))]
        command = [*self.compiler, *recipe["flags"], *recipe["host_flags"], *self.flags]
        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            jobs = [
                pool.submit(self.compile_file, command, source, Path(target), folder)
                for source, target in zip(sources, objects, strict=True)
            ]
            for done, job in enumerate(jobs, start=1):
                job.result()
                if report:
                    report(done, len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
        return objects

    def _install(self, package: Path, library: bytes) -> None:
        name = library_name(library)
        record = {
            "format": FORMAT,
            "file": name,
            "platform": this_platform(),
            "arm_features": [] if self.portable else arm_features(),
        }
        for file, content in ((name, library), (LIBRARY_FILE, json.dumps(record).encode())):
            aside = package / f".{file}.{os.getpid()}"
            aside.write_bytes(content)
            aside.replace(package / file)
        for old in package.iterdir():
            if old.name != name and LIBRARY_NAME.fullmatch(old.name):
                old.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description="Builds this solver for this machine.")
    parser.add_argument("--portable", action="store_true", help="for any processor of this family")
    package = Path(__file__).resolve().parent
    try:
        Toolchain.find(parser.parse_args().portable).build(package)
    except (ToolchainError, OSError) as error:
        sys.exit(str(error))
    print(f"Rebuilt {package}")


if __name__ == "__main__":
    main()
