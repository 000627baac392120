import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.cli.reading import Files, read_files, report_json, show_report, with_file_flags
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import duration, iso
from iotcad.text import counted, listed

if TYPE_CHECKING:
    from iotcad.ingest.files.recording import Recording
    from iotcad.service.transfer.importing import DetectionStatus, Target

PANEL = "Data"
SENSORS_LISTED = 40

_RENAME = "Store a sensor of the files as one of the node's, in that one's unit. Repeatable."


@with_file_flags
def command(
    files: Files,
    state: State = HERE,
    rename: Annotated[list[str] | None, typer.Option("--rename", metavar="OLD=NEW", help=_RENAME)] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be read, and store nothing.")] = False,
    as_json: Json = False,
    *,
    options: Options,
) -> None:
    """Add recordings to the history that the models are trained on. Importing twice adds nothing."""
    from iotcad.ingest.files.plausibility import IN_THE_FUTURE
    from iotcad.service.transfer import importing

    renames, known = dict(map(_pair, rename or ())), importing.Known.of(state)
    with read_files(files, options) as recording:
        targets, notes = importing.targets(recording.sensors, known, renames)
        stored_as = {old: new.name for old, new in zip(recording.names, targets, strict=True)}
        helped = [name for name in known.watched if name in stored_as.values()]
        if known.watched and not helped:
            notes.append(
                f"no model will learn from these sensors, since the node watches only {listed(known.watched)}. "
                "--prefix puts a source's name before each, and --rename names one"
            )
        now = time.time()
        until = now + importing.MAX_AHEAD
        by_day = importing.readings_by_day(recording, until)
        if future := recording.readings - by_day.total():
            notes.append(_in_the_future(recording, future, until))
        if expiry := importing.expiry_warning(state, by_day, now):
            notes.append(expiry)
        recording.report.notes[:] = [note for note in (*recording.report.notes, *notes) if note != IN_THE_FUTURE]
        if not as_json:
            show_report(recording.report)
            _show_joins(recording, targets)
        added = 0 if dry_run else _store(recording, targets, state, until)
    detection = None if dry_run else importing.detection_status(state)
    if as_json:
        counts = {"readings": recording.readings, "added": added, "future": future}
        joined = {old: new for old, new in stored_as.items() if old != new}
        read = report_json(recording.report)
        output.print_json(counts | {"read": read, "joined": joined, "helped": helped, "detection": detection})
        return
    if dry_run:
        output.say(f"Nothing stored. Without --dry-run, up to {by_day.total():,} readings would be.")
    else:
        there = f"; {by_day.total() - added:,} were there already" if added < by_day.total() else ""
        output.say(f"Added {counted(added, 'reading')} to {state / 'iotcad.db'}{there}.")
    if helped:
        output.say(
            f"History for {len(helped)} of the {len(known.watched)} watched sensors: {listed(helped, SENSORS_LISTED)}."
        )
        if others := sorted(set(known.watched) - set(helped)):
            output.say(f"None for: {listed(others, SENSORS_LISTED)}.")
    if not dry_run:
        output.say(_when_detecting(detection) if detection and known.watched else _no_node(recording), "bold")


def _pair(text: str) -> tuple[str, str]:
    from iotcad.config.sources import MAX_NAME

    old, _, new = (part.strip() for part in text.partition("="))
    if not (old and 0 < len(new) <= MAX_NAME and new.isprintable()):
        raise UsageError(f"--rename: expected OLD=NEW, such as sensor.0x00158d_temperature=home.hall, not {text!r}")
    return old, new


def _in_the_future(recording: "Recording", count: int, until: float) -> str:
    """The warning about readings that are dated after `until`. Raises IotcadError if there are no others."""
    last = max(recording.report.sensors, key=lambda sensor: sensor.last)
    example = f"the last is of {last.name!r} at {iso(last.last)}"
    remedy = "check the dates, this machine's clock, and --timezone"
    if recording.start > until:
        raise IotcadError(f"all readings are dated in the future ({example}); {remedy}")
    return f"left out, as dated in the future: {counted(count, 'reading')} ({example}); {remedy}"


def _show_joins(recording: "Recording", targets: list["Target"]) -> None:
    every = zip(recording.sensors, targets, strict=True)
    pairs = [(old, new) for old, new in every if old.name != new.name or new[2:] != (1, 0)]
    if pairs:
        output.table(
            ["in the files", "stored as", "converted"],
            [(old.name, new.name, None if new[2:] == (1, 0) else f"{old.unit} to {new.unit}") for old, new in pairs],
        )
        output.say()


def _store(recording: "Recording", targets: list["Target"], state: Path, until: float) -> int:
    from iotcad.service.transfer.importing import to_store
    from iotcad.store.writing.requests import importing

    units = {target.name: target.unit for target in targets}
    added, done, reached = 0, 0, 0.0
    try:
        with importing(state) as add, output.progress("Storing") as report:
            for batch in recording.batches():
                added += add(to_store(batch, targets, until), units)
                done, reached = done + len(batch.times), float(batch.times[-1])
                report(done / recording.readings)
    except (IotcadError, OSError, KeyboardInterrupt) as error:
        if not done:
            raise
        stored = f"The first {done:,} readings, up to {iso(reached)}, are stored"
        raise IotcadError(f"{str(error) or 'interrupted'}. {stored}; import again to add the rest") from None
    return added


def _when_detecting(node: "DetectionStatus") -> str:
    if node.model:
        return f"Model {node.model} serves already. The next full training has this history; `iotcad retrain` is one."
    have = f"There are {node.rows:,} rows of {duration(node.period)}, and the first training needs {node.needed:,}."
    if node.rows < node.needed:
        left = duration((node.needed - node.rows) * node.period)
        return f"{have} Detection starts after at least {left} more of readings."
    return f"{have} It starts {'now' if node.running else 'with `iotcad run`'}, and detection starts when it ends."


def _no_node(recording: "Recording") -> str:
    from iotcad.ingest.entities import is_entity
    from iotcad.service.training.schedule import LEARN_FOR

    if any(map(is_entity, recording.names)):
        return (
            "No sensors are watched here yet, so Home Assistant's entities could not join theirs. "
            "Start `iotcad run`, and import again."
        )
    return (
        "No sensors are watched here yet. `iotcad run` learns from those that it watches under these names, "
        f"and trains at once if they have enough rows: by default {LEARN_FOR}."
    )
