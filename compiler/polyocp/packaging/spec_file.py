"""Runs a spec file, however it was saved, and points at the line where it fails."""

from __future__ import annotations

import codecs
import contextlib
import io
import linecache
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from polyocp.problem import Problem
from polyocp.verification.errors import CompileError

_MODULE = "__polyocp_spec__"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Python source starts with an ASCII character, which in UTF-16 has a zero byte beside it.
    if content[:2].count(0) == 1:
        return "utf-16-le" if content[0] else "utf-16-be"
    opening = content.decode("ascii", "ignore").replace("\r\n", "\n").replace("\r", "\n")
    return tokenize.detect_encoding(io.BytesIO(opening.encode()).readline)[0]


def read_source(path: Path) -> str:
    try:
        content = path.read_bytes()
        encoding = _encoding(content)
        text = content.decode(encoding)
    except OSError as error:
        raise CompileError(f"{path}: {error.strerror}") from None
    except (SyntaxError, LookupError) as error:
        raise CompileError(f"{path}: {error}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise CompileError(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02x} is not valid in the "
            f"encoding {encoding.upper()}. The file may be in a legacy code page such as "
            "Windows-1252 (cp1252) or Latin-1. Save it as UTF-8, or name its encoding in a first "
            "line such as `# coding: cp1252`."
        ) from None
    if "\0" in text:
        raise CompileError(f"{path} is not text in the encoding {encoding.upper()}: use UTF-8.")
    # Old DOS editors end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


@contextlib.contextmanager
def as_a_script(path: Path) -> Iterator[None]:
    """Lets the spec import the files beside it."""
    saved = sys.path[:], sys.argv, sys.dont_write_bytecode
    sys.path.insert(0, str(path.resolve().parent))
    # Cached bytecode is matched by the second, and would hide a quick edit of a file beside it.
    sys.argv, sys.dont_write_bytecode = [str(path)], True
    try:
        yield
    finally:
        sys.path[:], sys.argv, sys.dont_write_bytecode = saved


def load_problem(path: Path) -> Problem:
    """Raises whatever the spec raises. If the spec changes the working folder, that is undone."""
    source, filename = read_source(path), str(path.absolute())
    linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = filename
    with contextlib.chdir(Path.cwd()):
        exec(compile(source, filename, "exec", dont_inherit=True), vars(module))
    if not hasattr(module, "problem"):
        others = [name for name, value in vars(module).items() if isinstance(value, Problem)]
        hint = f"Rename `{others[0]}`." if others else "Write `problem = StochasticOCP(...)`."
        raise CompileError(f"{path} does not define `problem`. {hint}")
    if not isinstance(module.problem, Problem):
        kind = type(module.problem).__name__
        raise CompileError(f"{path}: `problem` must be a StochasticOCP, not a {kind}.")
    return module.problem


def _is_users(filename: str, spec: Path) -> bool:
    path, ours = Path(filename), Path(__file__).parents[1]
    installed = "site-packages" in path.parts or path.is_relative_to(ours)
    beside = path.is_file() and path.resolve().is_relative_to(spec.resolve().parent)
    standard = path.is_relative_to(Path(traceback.__file__).parent)
    return path == spec.absolute() or (beside and not installed and not standard)


def explain(error: BaseException, spec: Path) -> str:
    """The error, after the lines of the user's own files that led to it."""
    places = [
        (frame.filename, frame.lineno, frame.line)
        for frame in traceback.extract_tb(error.__traceback__)
        if _is_users(frame.filename, spec)
    ]
    message = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, error.text))
        message = error.msg
    lines = [
        f"{file}, line {line}:\n    {(text or '').strip()}" for file, line, text in places[-5:]
    ]
    return "\n".join([*lines, f"{type(error).__name__}: {message}"])
