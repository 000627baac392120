from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.errors import UsageError

PANEL = "Respond"

WORDS = {
    "confirm": "confirmed",
    "confirmed": "confirmed",
    "false-alarm": "false alarm",
    "false": "false alarm",
    "wrong-kind": "wrong kind",
    "none": None,
}


def command(
    verdict: Annotated[int, typer.Argument(metavar="ID", help="The verdict, as `iotcad verdicts` numbers it.")],
    label: Annotated[str, typer.Argument(metavar="LABEL", help="confirmed, false-alarm, wrong-kind, or none.")],
    category: Annotated[
        str | None, typer.Option("--class", metavar="TEXT", help='What it was, in your words, such as "fire".')
    ] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Label a verdict. A false alarm returns to the training data; the others stay out of it."""
    from iotcad.store.db import database
    from iotcad.store.records import verdicts
    from iotcad.store.writing import requests

    word = label.strip().lower().replace(" ", "-").replace("_", "-")
    if word not in WORDS:
        raise UsageError(f"{label!r} is not a label; use confirmed, false-alarm, wrong-kind, or none to take one back")
    verdicts.check_category(category)
    outcome = requests.submit(state, "label", {"id": verdict, "label": WORDS[word], "category": category})
    if as_json:
        with database.read(state) as db:
            output.print_json(verdicts.require(db, verdict).public() | {"queued": not outcome.done})
    else:
        output.say(outcome.message)
