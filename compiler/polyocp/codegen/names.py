"""Turns the names that a user chose into identifiers, and into text that is safe in a comment."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from polyocp.verification.errors import CompileError

LONGEST_NAME = 100

# NAME.h must not hide a header of the system's or of the solver's, nor NAME_init a function.
_TAKEN_IN_C = re.compile(
    r"alloca|assert|complex|cones|ctype|endian|engine|errno|fcntl|features|fenv|float|glbopts|host"
    r"|inttypes|iso646|limits|linalg|locale|malloc|math|memory|mtx|cnd|normalize|polyocp|pthread"
    r"|sched|scs\w*|sem|setjmp|signal|std(align|arg|atomic|bool|def|int|io|lib|noreturn)|strings?"
    r"|tgmath|threads|time|uchar|unistd|util|wchar|wctype",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Symbol:
    text: str
    identifier: str  # in capitals, to follow a prefix


def module_name(name: str) -> str:
    """The nearest name that `import` takes: my-plant is my_plant, 2tank _2tank, class class_."""
    if not name.strip(" .") or len(name) > LONGEST_NAME or re.search(r"[/\\\x00]", name):
        raise CompileError(
            f"The name {name!r} must be a word of 1 to {LONGEST_NAME} characters, not a path."
        )
    normal = unicodedata.normalize("NFKC", name)
    word = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in normal)
    if re.fullmatch(r"__.*__", word):
        word = f"solver{word}"
    if keyword.iskeyword(word):
        return f"{word}_"
    return word if word.isidentifier() else f"_{word}"


def _ascii_word(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spelt = "".join(f"u{ord(c):x}" if c.isalnum() and not c.isascii() else c for c in letters)
    return re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")


def c_prefix(module: str) -> str:
    word = _ascii_word(module) or "solver"
    return f"ocp_{word}" if word[0].isdigit() or _TAKEN_IN_C.fullmatch(word) else word


def symbols(texts: Iterable[str]) -> list[Symbol]:
    """Distinct identifiers, also for names that differ only in case or punctuation."""
    found: dict[str, Symbol] = {}
    for index, text in enumerate(texts):
        identifier = _ascii_word(text).upper() or str(index)
        while identifier in found:
            identifier += f"_{index}"
        found[identifier] = Symbol(text, identifier)
    return list(found.values())


def c_comment(text: str) -> str:
    """Text that neither ends a comment, starts one, nor joins lines through a trigraph."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)
