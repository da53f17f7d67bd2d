"""Lines of `label:value` or `label=value`, as microcontrollers print them, and flat JSON."""

from __future__ import annotations

import re

import pandas as pd

from polyocp.identification.logs.request import Request, matches

_STAMP = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[T ])?\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+][\d:]+)?"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(
    rf"""(?<![\w°])([^\W\d][\w .()\[\]/%°-]{{0,60}}?)["']? *[:=]\s*["']?({_STAMP}|{_NUMBER}|\w+)"""
)
_LEADING_STAMP = re.compile(rf"\[?({_STAMP})")


def as_frame(text: str, request: Request) -> pd.DataFrame | None:
    """None if the text is of another kind. The index is each row's line."""
    sample = [line for line in text[:20_000].split("\n")[:400] if line.strip()][-40:]
    labelled = [_PAIR.findall(line) for line in sample]
    labels = [_named(label, request) for pairs in labelled for label, _ in pairs]
    is_named = any(matches(word, labels) for word in request.words)
    is_plain = sum(bool(re.match(r"\W*[^\W\d]+ *[:=]", line)) for line in sample) > len(sample) / 2
    if sum(map(bool, labelled)) <= len(sample) / 2 or not (is_named or is_plain):
        return None
    rows: list[dict[str, str]] = []
    numbers, spellings = [], dict[str, str]()
    for number, line in enumerate(text.split("\n"), start=1):
        pairs, stamp = _PAIR.findall(line), _LEADING_STAMP.match(line)
        for place, (written, value) in enumerate(pairs):
            label = spellings.setdefault(written.casefold(), written)
            # A sample is a line, or as many lines of one pair each as have different labels.
            if not rows or label in rows[-1] or (place == 0 and len(pairs) > 1):
                rows.append({"timestamp": stamp[1]} if stamp else {})
                numbers.append(number)
            rows[-1][label] = value
    return pd.DataFrame(rows, numbers, dtype=object).rename(columns=lambda c: _named(c, request))


def _named(label: str, request: Request) -> str:
    """In `level: 3 cm valve: 40`, the unit is no part of the next label."""
    unit, _, rest = label.strip().partition(" ")
    return (
        rest if len(unit) <= 4 and any(matches(w, [rest]) for w in request.words) else label.strip()
    )
