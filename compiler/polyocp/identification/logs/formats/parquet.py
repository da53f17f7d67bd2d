"""Apache Parquet."""

from __future__ import annotations

import io

import pandas as pd

from polyocp.identification.errors import LogError
from polyocp.identification.logs.limits import check_bytes, check_rows

MARK = b"PAR1"


def as_frame(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow import compute, parquet
    except ImportError:
        raise ImportError(
            'Reading Parquet needs pyarrow: pip install "polyocp[identify]"'
        ) from None
    try:
        about = parquet.read_metadata(io.BytesIO(content))
        check_rows(about.num_rows)
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(about.num_columns)]
        # A run of equal values is stored in a few bytes, and a repeated text once.
        size = sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks)
        check_bytes(size)
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read()
        for part in (part for column in table.columns for part in column.chunks):
            if pyarrow.types.is_dictionary(part.type):
                lengths = compute.binary_length(part.dictionary.cast("large_binary"))
                check_bytes(size := size + (compute.sum(lengths.take(part.indices)).as_py() or 0))
        return table.to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise LogError(f"this is not a Parquet file that can be read: {error}") from None
