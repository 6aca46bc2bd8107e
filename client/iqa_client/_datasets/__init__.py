"""Data sets as shards (tar, zip and Parquet files), on disk or in a store: in and out."""

from iqa_client._datasets.inputs import Input, find_inputs, is_url, names_many
from iqa_client._datasets.kept import KeptShards
from iqa_client._datasets.results import (
    dump_parquet,
    holds_parquet_results,
    read_parquet_records,
    write_parquet,
)
from iqa_client._datasets.rows import (
    MAX_ROW_BYTES,
    MIDDLE_FRAME_ONLY,
    Key,
    Notify,
    ShardOptions,
    require_extra,
)
from iqa_client._datasets.shards import read_rows

__all__ = [
    "MAX_ROW_BYTES",
    "MIDDLE_FRAME_ONLY",
    "Input",
    "KeptShards",
    "Key",
    "Notify",
    "ShardOptions",
    "dump_parquet",
    "find_inputs",
    "holds_parquet_results",
    "is_url",
    "names_many",
    "read_parquet_records",
    "read_rows",
    "require_extra",
    "write_parquet",
]
