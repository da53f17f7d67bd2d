"""How large a log may be. The limits hold for what a file unpacks to, and not only for the file."""

from polyocp.identification.errors import LogError

MAX_BYTES = 10**9
MAX_ROWS = 10**7
LEAST_ROWS = 60


def check_bytes(count: int, unit: str = "unpacked bytes") -> None:
    _check(count, MAX_BYTES, unit)


def check_rows(count: int) -> None:
    _check(count, MAX_ROWS, "rows")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise LogError(
            f"{count:,} {unit} are above the limit of {limit:,}. Keep a part of the log, or "
            "sample it less often"
        )
