"""Reads the tables of a TOML file, with errors that name the key."""

from __future__ import annotations

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from polyocp.deployment.live.link import RefusedError


def decoded(content: bytes) -> str:
    """UTF-8, or what a byte-order mark says, as Windows writes one."""
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if content.startswith(marks):
            return content.decode(encoding)
    return content.decode("utf-8-sig")


def suggestion(word: str, known: Collection[str]) -> str:
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(map(repr, known))}." if known else "There are none."


class Table:
    """No message shows a value, as a password may stand in the wrong place."""

    def __init__(self, entries: dict[str, Any], key: str, folder: Path) -> None:
        self.entries, self.key, self._folder = entries, key, folder

    @classmethod
    def load(cls, path: Path) -> Table:
        try:
            text = re.sub(r"\r\n?", "\n", decoded(path.read_bytes()))
            return cls(tomllib.loads(text), "", path.parent)
        except OSError as error:
            raise RefusedError(f"it cannot be read: {error.strerror}") from None
        except UnicodeDecodeError as error:
            line = error.object[: error.start].count(b"\n") + 1
            raise RefusedError(f"line {line} is not in UTF-8. Save it in that encoding.") from None
        except tomllib.TOMLDecodeError as error:
            unseen = ". It has a no-break space, where TOML needs a plain one." * ("\xa0" in text)
            raise RefusedError(f"it is not valid TOML: {error}{unseen}") from None

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def key_of(self, name: str) -> str:
        return f"{self.key}.{name}" if self.key else name

    def allow(self, *known: str) -> None:
        for name in self.entries:
            if name not in known:
                raise RefusedError(f"{self.key_of(name)} is not a key. {suggestion(name, known)}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                raise RefusedError(f"{self.key_of(name)} is missing")

    def _typed(self, name: str, kinds: tuple[type, ...], wanted: str) -> Any:
        value = self.entries.get(name)
        if value is not None and type(value) not in kinds:
            raise RefusedError(f"{self.key_of(name)} must be {wanted}")
        return value

    def table(self, name: str) -> Table:
        return Table(self._typed(name, (dict,), "a table") or {}, self.key_of(name), self._folder)

    def text(self, name: str) -> str | None:
        value: str | None = self._typed(name, (str,), "text in quotes")
        if value is not None and not value.strip():
            raise RefusedError(f"{self.key_of(name)} is empty")
        if value is not None and not value.isprintable():
            raise RefusedError(
                f"{self.key_of(name)} has a character that cannot be printed. "
                "Text with a backslash goes in 'single quotes'."
            )
        return value and value.strip()

    def path(self, name: str) -> Path | None:
        text = self.text(name)
        return None if text is None else self._folder / os.path.expanduser(text)

    def content(self, name: str) -> bytes | None:
        """Of the file that the key names."""
        path = self.path(name)
        try:
            return None if path is None else path.read_bytes()
        except OSError as error:
            raise RefusedError(f"{self.key_of(name)} cannot be read: {error.strerror}") from None

    def number(self, name: str, above: float = -float("inf")) -> float | None:
        value = self._typed(name, (int, float), "a number, without quotes")
        if value is not None and not (value > above or value == above == -float("inf")):
            raise RefusedError(f"{self.key_of(name)} must be a number above {above:g}")
        return None if value is None else float(value)

    def count(self, name: str, least: int = 1) -> int | None:
        value: int | None = self._typed(name, (int,), "a whole number, without quotes")
        if value is not None and value < least:
            raise RefusedError(f"{self.key_of(name)} must be at least {least}")
        return value

    def secret(self, name: str) -> str | None:
        """From the variable that NAME_env names, or from the file that NAME_file does."""
        by_variable, by_file = f"{name}_env", f"{name}_file"
        if name in self or (by_variable in self and by_file in self):
            raise RefusedError(
                f"{self.key_of(name)} does not belong in this file. Give either {by_variable}, "
                f"the name of an environment variable, or {by_file}."
            )
        if (variable := self.text(by_variable)) is not None:
            if not os.environ.get(variable):
                shown = f" {variable}" if re.fullmatch(r"[A-Z_]+", variable) else ""
                raise RefusedError(f"{self.key_of(by_variable)}: the variable{shown} is not set")
            return os.environ[variable]
        content = self.content(by_file)
        try:
            return None if content is None else decoded(content).rstrip("\r\n")
        except UnicodeError:
            raise RefusedError(f"{self.key_of(by_file)} is not in UTF-8") from None
