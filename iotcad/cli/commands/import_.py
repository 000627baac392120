from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.cli.reading import Files, read_files, report_json, show_report, with_file_flags
from iotcad.errors import IotcadError
from iotcad.ingest.files.options import Options
from iotcad.store.times import iso

if TYPE_CHECKING:
    from iotcad.ingest.files.recording import Recording

PANEL = "Data"


@with_file_flags
def command(
    files: Files,
    state: State = HERE,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be read, and store nothing.")] = False,
    as_json: Json = False,
    *,
    options: Options,
) -> None:
    """Add recordings to the history that the models are trained on. Importing twice adds nothing."""
    with read_files(files, options) as recording:
        recording.report.notes.extend(_mismatches(recording, state))
        if not as_json:
            show_report(recording.report)
        added = 0 if dry_run else _store(recording, state)
    if as_json:
        output.print_json({"readings": recording.readings, "added": added, "read": report_json(recording.report)})
    elif dry_run:
        output.say(f"Nothing stored. Without --dry-run, up to {recording.readings:,} readings would be.")
    else:
        known = f"; {recording.readings - added:,} were there already" if added < recording.readings else ""
        output.say(f"Added {added:,} reading{'s' * (added != 1)} to {state / 'iotcad.db'}{known}.")


def _store(recording: "Recording", state: Path) -> int:
    from iotcad.store.readings import Batch
    from iotcad.store.requests import importing

    units = {sensor.name: sensor.unit for sensor in recording.sensors}
    added, done, reached = 0, 0, 0.0
    try:
        with importing(state) as add, output.progress("Storing") as report:
            for times, sensors, values in recording.batches():
                added += add(Batch(recording.names, sensors, times, values), units)
                done, reached = done + len(times), float(times[-1])
                report(done / recording.readings)
    except (IotcadError, OSError, KeyboardInterrupt) as error:
        if not done:
            raise
        stored = f"The first {done:,} readings, up to {iso(reached)}, are stored"
        raise IotcadError(f"{str(error) or 'interrupted'}. {stored}; import again to add the rest") from None
    return added


def _mismatches(recording: "Recording", state: Path) -> list[str]:
    """History helps only under the names, and in the units, of the sensors that are watched."""
    from iotcad.ingest.files.catalog import same_unit
    from iotcad.store import database, node

    try:
        with database.read(state) as db:
            watched = [sensor.name for sensor in node.sensors(db)]
            units = {sensor.name: sensor.unit for sensor in node.sensors(db, everyone=True)}
    except IotcadError:  # there is no log yet, or storing will say what is wrong with it
        return []
    notes = [
        f"{sensor.name!r} is in {sensor.unit} here but in {stored} in the log, and is not converted"
        for sensor in recording.sensors
        if sensor.unit and (stored := units.get(sensor.name)) and not same_unit(sensor.unit, stored)
    ]
    spellings = {name.casefold(): name for name in units}
    for name in set(recording.names) - set(units):
        if other := spellings.get(name.casefold()):
            notes.append(f"{name!r} is taken as another sensor than the log's {other!r}")
    if watched and set(watched).isdisjoint(recording.names):
        notes.append(
            f"no model will learn from these sensors, since the node watches only {output.names(watched)}. "
            "--prefix puts a source's name before each"
        )
    return notes
