"""LabVIEW's text files, .lvm: segments of rows, each of which may have a header of its own."""

from __future__ import annotations

import re

from polyocp.identification.errors import LogError

MARK = "LabVIEW Measurement"

_DAY = 86400


def as_text(text: str) -> str:
    """A plain table with a time in every row. The headers become empty lines."""
    separator = "," if re.search(r"(?m)^Separator.Comma", text[:2000]) else "\t"
    lines, has_names, in_rows, fields = text.split("\n"), False, False, {}
    time, start, started_at, step, mark = 0.0, 0.0, None, 0.0, "."
    for place, line in enumerate(lines):
        key, _, rest = line.strip(" ").partition(separator)
        if key[:1].isalpha() or key.startswith("***"):
            fields[key], lines[place] = rest.partition(separator)[0], ""
            if key == "X_Value" and not has_names:
                lines[place], has_names = f"X_Value (s){separator}{rest}", True
            in_rows = False
        elif not has_names or not rest.strip(separator):
            lines[place] = ""
        elif not key:  # the header alone tells the time
            if not in_rows:
                step = _number(fields.get("Delta_X", "")) or 0.0
                clock = _clock(fields.get("Time", ""))
                if not step:
                    raise LogError("its rows have no X_Value, and its header has no Delta_X")
                if clock is not None and started_at is not None:
                    later = (clock - started_at) % _DAY
                    if later > 1.5 * (time - start):  # a pause between two segments
                        time = start + step * round(later / step)
                start, started_at, in_rows = time, clock, True
                mark = "," if separator != "," and "," in rest else "."
            lines[place] = f"{time:.12g}".replace(".", mark) + line
            time += step
    return "\n".join(lines)


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _clock(cell: str) -> float | None:
    found = re.fullmatch(r"(\d+):(\d+):([\d.,]+)", cell)
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + (_number(found[3]) or 0)
