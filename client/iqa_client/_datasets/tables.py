"""The rows of a Parquet file, a page at a time."""

from collections.abc import Iterator
from typing import IO, Any

from iqa_client._datasets.rows import Key, NoImagesError, Row, ShardOptions, require_extra
from iqa_client._datasets.stores import StoreError
from iqa_core.base.errors import ImageError, one_line

_BUFFER_BYTES = 1 << 20


class Table:
    """A Parquet file with a column of images. A struct's field is named as in "image.path"."""

    def __init__(self, file: IO[bytes], options: ShardOptions) -> None:
        require_extra()
        import pyarrow.parquet

        # Without these two, a whole row group is read at once.
        self.file = pyarrow.parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        self._options = options
        empty = self.file.schema_arrow.empty_table().flatten()
        self._types: dict[str, Any] = dict(zip(empty.column_names, empty.schema.types, strict=True))
        self._image_column = self._find_image_column()
        self._key_column = self._find_key_column()

    def rows(self) -> Iterator[Row]:
        """Yield every row. Those that a damaged row group loses have an error."""
        name_column = self._image_column.removesuffix("bytes") + "path"
        has_names = self._image_column.endswith(".bytes") and name_column in self._types
        columns = [self._image_column, *[name_column] * has_names]
        for group, keys in self.keys_by_group():
            try:
                for batch in self.batches(group, columns):
                    cells = batch.flatten()
                    name = cells[name_column][0].as_py() if has_names else None
                    yield Row(next(keys), self._image(cells[self._image_column], name), name or "")
            except StoreError:
                raise
            except Exception as error:
                failure = error if isinstance(error, ImageError) else _damaged(error)
                yield from (Row(key, failure) for key in keys)

    def keys_by_group(self) -> Iterator[tuple[int, Iterator[Key]]]:
        """Yield each row group's number, and the keys of its rows."""
        start = 0
        for group in range(self.file.num_row_groups):
            positions = range(start, start + self.file.metadata.row_group(group).num_rows)
            if name := self._key_column:
                column = self.file.read_row_group(group, [name], use_threads=False).flatten()[name]
                yield group, _keys(column, positions)
            else:
                yield group, iter(positions)
            start = positions.stop

    def batches(self, group: int, columns: list[str] | None = None) -> Iterator[Any]:
        """Yield a row group's rows as tables of one row, as any may be near the size limit."""
        import pyarrow

        metadata, limit = self.file.metadata.row_group(group), self._options.max_bytes
        for chunk in map(metadata.column, range(metadata.num_columns)):
            is_read = columns is None or chunk.path_in_schema in columns
            if is_read and chunk.total_uncompressed_size > limit * max(1, metadata.num_rows):
                raise ImageError(
                    f"its row group expands to {chunk.total_uncompressed_size:,} bytes, which is "
                    f"over the limit of {limit:,} a row"
                )
        for batch in self.file.iter_batches(1, [group], columns, use_threads=False):
            yield pyarrow.Table.from_batches([batch])

    def _image(self, column: Any, name: str | None) -> bytes | ImageError:
        if not column[0].is_valid:
            cause = "holds only a path, which is not followed" if name else "is null"
            return ImageError(f"the row's image {cause}")
        buffer = column[0].as_buffer()
        try:
            self._options.check_size(buffer.size)
        except ImageError as error:
            return error
        return bytes(buffer.to_pybytes())

    def _find_image_column(self) -> str:
        binary = [name for name, kind in self._types.items() if _is_binary(kind)]
        named = None if self._options.image_suffix else self._options.image_column
        for name in (named, f"{named}.bytes") if named else ():
            if name in binary:
                return str(name)
        if named in self._types:
            raise ImageError(f"its column '{named}' holds {self._types[named]}, not images' bytes")
        columns = f"its columns are: {', '.join(self.file.schema_arrow.names)}"
        if named or not binary:
            missing = f"'{named}'" if named else "of images' bytes"
            raise (ImageError if binary else NoImagesError)(
                f"it has no column {missing}; {columns}"
            )
        binary = [name for name in binary if name != self._options.key_column] or binary
        candidates = [name for name in binary if name.endswith(".bytes")] or binary
        if len(candidates) > 1:
            listed = ", ".join(name.removesuffix(".bytes") for name in candidates)
            raise ImageError(
                f"several columns may hold its images ({listed}); choose one with --image-column, "
                "or image_column= in Python"
            )
        return candidates[0]

    def _find_key_column(self) -> str | None:
        named = self._options.key_column
        for name in (named, f"{named}.path") if named else ():
            if name in self._types:
                return name
        if named:
            raise ImageError(
                f"it has no column '{named}'; its columns are: {', '.join(self._types)}"
            )
        return None


def _keys(column: Any, positions: range) -> Iterator[Key]:
    import pyarrow

    is_numbered = pyarrow.types.is_integer(column.type)
    for position, cell in zip(positions, column, strict=True):
        value = cell.as_py()
        if value is None:  # among numbers, a bare position would pass for another row's key
            yield f"row {position}" if is_numbered else position
        elif isinstance(value, bytes):
            yield value.hex()
        else:
            yield value if is_numbered else str(value)


def _is_binary(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_binary(kind) or types.is_large_binary(kind) or types.is_binary_view(kind))


def _damaged(error: Exception) -> ImageError:
    return ImageError(f"its row group is damaged ({one_line(error)})")
