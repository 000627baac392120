"""A file's cells as text, held in a temporary file, so that its layout can be inferred from all rows."""

import marshal
import math
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from iotcad.errors import IotcadError
from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import PROOF, SWITCH, number
from iotcad.ingest.files.report import FileReport

MAX_COLUMNS = 5000
CHUNK_CELLS = 1 << 17  # handled at a time
SAMPLE = 400  # different cells that are enough to tell what a column holds
TESTED = 60  # of those, how many `mostly` tests


@dataclass(eq=False)
class Column:
    """A column, and statistics of its cells. Read its cached properties only once the table is complete."""

    index: int
    name: str
    unit: str | None = None
    leaf: str = ""  # the name without the path of a nested field
    named: bool = True
    filled: int = 0
    head: list[str] = field(default_factory=list)  # its first filled cells
    seen: Counter[str] = field(default_factory=Counter)  # counted until there are SAMPLE different ones
    marks: set[str] = field(default_factory=set)  # decimal marks that occur
    proven: set[str] = field(default_factory=set)  # the marks that some cell can only use as a decimal mark

    def update_statistics(self, cells: Sequence[str], joined: str) -> None:
        self.filled += len(cells) - cells.count("")
        self.head += islice(filter(None, map(str.strip, cells)), SAMPLE - len(self.head))
        if len(self.seen) < SAMPLE:
            self.seen.update(filter(None, map(str.strip, cells)))
        if joined.count(":") >= len(cells) > 100:  # a column of times, which has no decimal mark to find
            return
        for mark, proof in PROOF.items():
            self.marks.update(mark if mark in joined else "")
            if self.marks and mark not in self.proven and proof.search(joined):
                self.proven.add(mark)

    def mostly(self, test: Callable[[str], object], share: float = 0.6) -> bool:
        """Whether this share of the rows passes, going by the first different cells."""
        counts = dict(islice(self.sample.items(), TESTED))
        return sum(count for cell, count in counts.items() if test(cell)) >= share * sum(counts.values())

    @cached_property
    def tells_time(self) -> bool:
        """Going by its name."""
        return self.word in words.TIME_NAMES or (self.named and words.tells_time(self.name))

    @cached_property
    def word(self) -> str:
        return words.whole(self.leaf or self.name) if self.named else ""

    @cached_property
    def sample(self) -> dict[str, int]:
        """Different cells and how often each came, without those that mean "no reading"."""
        found = ((cell, number(cell)) for cell in islice(self.seen, SAMPLE))
        return {cell: self.seen[cell] for cell, parsed in found if not (parsed and math.isnan(parsed.value))}

    @cached_property
    def values(self) -> list[float]:
        return [found.value for cell in self.sample if (found := number(cell))]

    @cached_property
    def numeric(self) -> bool:
        """Mostly numbers, by rows or by different cells: a historian may write one error text for days on end."""
        rows = sum(count for cell, count in self.sample.items() if number(cell))
        return 2 * len(self.values) >= len(self.sample) > 0 or 2 * rows > sum(self.sample.values())

    @cached_property
    def integers(self) -> bool:
        switch = any(cell.lower() in SWITCH for cell in self.sample)
        return self.numeric and not switch and all(value.is_integer() for value in self.values)

    @cached_property
    def variety(self) -> float:
        """1 if no cell comes twice; near 0 if a few come again and again."""
        return len(self.seen) / max(self.seen.total(), 1)


@dataclass(frozen=True)
class Chunk:
    lines: list[int]
    packed: dict[int, str]

    def __getitem__(self, column: Column) -> list[str]:
        return self.packed[column.index].split("\0") if column.index in self.packed else [""] * len(self.lines)


class Table:
    def __init__(self, name: str, form: str, sheet: str = ""):
        self.name, self.sheet = name, sheet
        self.report = FileReport(f"{name}, sheet {sheet}" if sheet else name, form)
        self.columns: list[Column] = []
        self.above: list[str] = []  # the lines before the data, but for the names
        self.sensor_names: set[str] = set()  # that --keep may match, where the form names its sensors itself
        self.separator: str | None = None  # None where numbers are typed, and so have a decimal point
        self.chunk_count = 0
        self._by_name: dict[str, Column] = {}
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def column(self, name: str) -> Column:
        """The column of this name, which is added if it is new."""
        if name not in self._by_name:
            if len(self.columns) >= MAX_COLUMNS:
                raise self.error(f"it has more than {MAX_COLUMNS:,} columns, which is the limit")
            self._by_name[name] = Column(len(self.columns), name, words.unit_in(name))
            self.columns.append(self._by_name[name])
        return self._by_name[name]

    def append(self, lines: list[int], cells: Mapping[Column, Sequence[str]]) -> None:
        packed = {}
        for column, own in cells.items():
            joined = "\0".join(own)
            if joined.count("\0") >= len(own):
                joined = "\0".join(cell.replace("\0", "\ufffd") for cell in own)
            column.update_statistics(own, joined)
            packed[column.index] = joined
        marshal.dump(zlib.compress(marshal.dumps((lines, packed)), 1), self._file)
        self.chunk_count += 1
        self.report.rows += len(lines)

    def chunks(self) -> Iterator[Chunk]:
        """One pass at a time."""
        self._file.seek(0)
        for _ in range(self.chunk_count):
            yield Chunk(*marshal.loads(zlib.decompress(marshal.load(self._file))))

    def place(self, line: int) -> str:
        return f"{'row' if self.sheet else 'line'} {line}"

    def error(self, message: str, kind: type[IotcadError] = IotcadError) -> IotcadError:
        return kind(f"{self.report.name}: {message}")

    def close(self) -> None:
        self._file.close()


class NoTableError(IotcadError):
    """There are no rows of data: an error for a file, but ordinary for one sheet of a workbook."""
