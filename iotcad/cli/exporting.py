"""Where a command writes a file."""

import gzip
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from iotcad.errors import IotcadError


@contextmanager
def destination(path: Path | None) -> Iterator[IO[str]]:
    """A file appears whole or not at all."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    direct = path.exists() and not path.is_file()  # a pipe or a device, which must not be replaced
    target = path if direct else path.resolve()
    partial = target if direct else target.with_name(f".{os.getpid()}.part")
    try:
        opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
        with opener(partial, "wt", encoding="utf-8", newline="") as stream:
            yield stream
        if not direct:
            partial.replace(target)
    except OSError as error:
        raise IotcadError(f"{path}: {error.strerror or error}") from None
    finally:
        if not direct and partial.exists():
            partial.unlink()
