"""gzip, bzip2, xz, and a zip of one file."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from polyocp.identification.errors import LogError
from polyocp.identification.logs.limits import check_bytes

ZIP = b"PK\x03\x04"

_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(content: bytes) -> bytes:
    """A workbook stays packed, once its size has been checked."""
    try:
        for mark, opened in _STREAMS.items():
            if re.match(mark, content):
                # Measured first, so that a file that is too large never fills the memory.
                with opened(io.BytesIO(content)) as stream:
                    while stream.read(2**20):
                        check_bytes(stream.tell())
                with opened(io.BytesIO(content)) as stream:
                    content = stream.read()
                break
        while content.startswith(ZIP) and (member := _only_member(content)) is not None:
            if member.startswith(ZIP) and _only_member(member) is not None:
                raise LogError("this is an archive within an archive. Unpack it")
            content = member
    except _DAMAGED as error:
        raise LogError(f"this compressed file cannot be unpacked: {error}") from None
    return content


def _only_member(content: bytes) -> bytes | None:
    """None for a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.filelist))
        if "[Content_Types].xml" in archive.namelist():
            return None
        names = [name for name in archive.namelist() if not re.match(r"__MACOSX/|.*/$", name)]
        if len(names) != 1:
            raise LogError(
                f"this is not an xlsx workbook, but an archive of {len(names)} files. Unpack it, "
                "or save it as xlsx or CSV"
            )
        with archive.open(names[0]) as member:
            return member.read(archive.getinfo(names[0]).file_size)
