from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.text import counted

PANEL = "Data"


def command(
    target: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder for the copy.")],
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Copy the log and the models, even while the daemon runs. The copy works as a --state folder."""
    from iotcad.store import backup

    with output.progress("Copying", known_length=False):
        made = backup.make(state, target)
    for message in made.skipped:
        output.warn(message)
    if as_json:
        output.print_json(made)
    else:
        contents = f"{counted(made.verdicts, 'verdict')} and {counted(len(made.models), 'model')}"
        output.say(f"Copied and checked {made.bytes / 1e6:,.1f} MB, with {contents}, to {made.folder}")
