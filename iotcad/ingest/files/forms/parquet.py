"""Parquet files, through pyarrow. The cells become text, and are then read as those of any other table."""

from collections.abc import Iterator
from typing import IO, Any

from iotcad.errors import IotcadError, closed_on_error
from iotcad.ingest.files import words
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.table import CHUNK_CELLS, Table

SUFFIXES = (".parquet",)


def matches(head: bytes) -> bool:
    return head.startswith(b"PAR1") and b"\0" in head


def table(stream: IO[bytes], name: str, options: Options) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise IotcadError(f"{name}: Parquet needs the package pyarrow: pip install 'iotcad[parquet]'") from None
    result = Table(name, "Parquet")
    try:
        with closed_on_error(result):
            file = pyarrow.parquet.ParquetFile(stream)
            for batch in file.iter_batches(max(CHUNK_CELLS // max(file.metadata.num_columns, 1), 1), use_threads=False):
                cells = {}
                for field, array in _leaves(batch.schema.names, batch.columns):
                    column = result.column(words.tidy(field) or "value")
                    column.named = not field.startswith("__index_level_")  # pandas' name for an index that had none
                    if column in cells:
                        raise result.error(f"it has two columns named {column.name!r}")
                    cells[column] = _texts(array)
                first = result.report.rows + 1
                result.append(list(range(first, first + batch.num_rows)), cells)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise result.error(f"the Parquet file is damaged or cut short ({str(error).strip()[:200]!r})") from None
    return result


def _leaves(names: list[str], arrays: list[Any]) -> Iterator[tuple[str, Any]]:
    """The columns, with the members of a struct as `outer.inner`."""
    import pyarrow

    for name, array in zip(names, arrays, strict=True):
        if pyarrow.types.is_struct(array.type):
            yield from _leaves([f"{name}.{member.name}" for member in array.type], array.flatten())
        else:
            yield name, array


def _texts(array: Any) -> list[str]:
    """Arrow writes the shortest digits that give the number back, so a float32 of 18.2 stays 18.2."""
    import pyarrow

    if pyarrow.types.is_timestamp(array.type) and array.type.tz:
        array = array.cast(pyarrow.timestamp(array.type.unit, "UTC"))
    try:
        return array.cast(pyarrow.string()).fill_null("").to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
        return ["a list or bytes"] * len(array)
