"""What the reader read, assumed and skipped."""

from dataclasses import dataclass, field


@dataclass
class Skipped:
    """Rows or cells that were left out for one reason."""

    count: int
    first: str  # where the first was, and what it held


@dataclass
class FileReport:
    name: str
    form: str = ""  # such as "wide table, UTF-8, separated by ';'"
    rows: int = 0
    readings: int = 0
    times: str = ""  # where the times came from, and how they were read
    zone: str = ""  # of the times that state none
    named_by: list[str] = field(default_factory=list)  # in a long table, the columns that name the sensors
    assumed: list[str] = field(default_factory=list)
    skipped_columns: dict[str, str] = field(default_factory=dict)  # name: why
    skipped: dict[str, Skipped] = field(default_factory=dict)  # by reason

    def skip(self, reason: str, count: int, first: str) -> None:
        if count:
            self.skipped.setdefault(reason, Skipped(0, first)).count += count

    def assume(self, what: str) -> None:
        if what not in self.assumed:
            self.assumed.append(what)


@dataclass(frozen=True)
class SensorReport:
    name: str
    unit: str | None
    readings: int
    first: float
    last: float
    low: float
    high: float


@dataclass(frozen=True)
class Report:
    files: list[FileReport]
    sensors: list[SensorReport]
    repeated: int  # readings that were there twice, and count once
    averaged: int  # readings that gave a sensor another value for the same time
    notes: list[str]  # about the files together


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
