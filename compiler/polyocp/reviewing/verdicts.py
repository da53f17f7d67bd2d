"""What a check concludes, and the changes to the spec that it proposes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Change:
    advice: str  # an instruction, such as 'set QN="dare"'
    arguments: Mapping[str, Any]  # of the spec


@dataclass(frozen=True)
class Verdict:
    outcome: Literal["passed", "found", "skipped", "moot"]  # moot: the spec asks for no such thing
    text: str  # whole sentences: the evidence, or why there is none
    changes: Sequence[Change] = ()  # that may cure what was found, the likeliest first
    hint: str = ""  # what else to try, if none of them does
    # What the same check must be given on a changed spec, in order to meet the same trouble.
    retrial: Mapping[str, Any] = field(default_factory=dict)


def listed(words: Sequence[str], joint: str = "and") -> str:
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def counted(count: float, noun: str) -> str:
    return f"{count:,.7g} {noun}{'s' * (count != 1)}"


def samples(count: float) -> str:
    return counted(count, "sample")


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the user's names as they are."""
    return text[0].upper() + text[1:]
