import re
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.errors import UsageError

if TYPE_CHECKING:
    from iotcad.store.db.database import Db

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
    ids: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Numbers from `iotcad verdicts`, or ranges as 4-9.")
    ],
    label: Annotated[str, typer.Argument(metavar="LABEL", help="confirmed, false-alarm, wrong-kind, or none.")],
    category: Annotated[
        str | None, typer.Option("--class", metavar="TEXT", help='What it was, in your words, such as "fire".')
    ] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Label verdicts. A false alarm returns to the training data; the others stay out of it."""
    from iotcad.store.db import database
    from iotcad.store.records import verdicts
    from iotcad.store.writing import requests

    word = label.strip().lower().replace(" ", "-").replace("_", "-")
    if word not in WORDS:
        raise UsageError(f"{label!r} is not a label; use confirmed, false-alarm, wrong-kind, or none to take one back")
    verdicts.check_category(category)
    with database.read(state) as db:
        numbers = list(dict.fromkeys(number for text in ids for number in _numbers(db, text)))
    # A daemon of an earlier release, which runs until its restart, knows only `id`.
    chosen = {"id": numbers[0]} if len(numbers) == 1 else {"ids": numbers}
    outcome = requests.submit(state, "label", {**chosen, "label": WORDS[word], "category": category})
    if not as_json:
        return output.say(outcome.message)
    with database.read(state) as db:
        labelled = [verdicts.require(db, number).public() | {"queued": not outcome.done} for number in numbers]
    return output.print_json(labelled if len(ids) > 1 or "-" in ids[0] else labelled[0])


def _numbers(db: "Db", text: str) -> list[int]:
    """A range stands for the verdicts that exist within it."""
    found = re.fullmatch(r"([0-9]{1,40})(?:-([0-9]{1,18}))?", text.strip())
    if not found:
        raise UsageError(f"{text!r} is not a verdict's number, nor a range such as 4-9")
    if found[2] is None:
        return [int(found[1])]
    select = "select id from verdicts where id between ? and ? order by id"
    numbers = [number for (number,) in db.execute(select, (min(int(found[1]), 10**18), int(found[2])))]
    if not numbers:
        raise UsageError(f"there is no verdict in the range {text}; `iotcad verdicts` lists them")
    return numbers
