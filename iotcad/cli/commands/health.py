from typing import Any

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.text import counted, figure, listed

PANEL = "Read the log"

STYLES = {"replace": "bold red", "recalibrate": "bold red", "watch": "yellow", "cannot tell": "dim"}


def command(state: State = HERE, as_json: Json = False) -> None:
    """Show which sensors have drifted from their peers, and when each will pass its tolerance. The worst come first."""
    from iotcad.detect.health.advice import SHARED_DRIFT
    from iotcad.store.db import database
    from iotcad.store.records import health
    from iotcad.store.timeseries import drift

    with database.read(state) as db:
        rows, assessed_at = health.public(db, drift.listed(db)), health.assessed_at(db)
    if as_json:
        return output.print_json(rows)
    if not rows:
        return output.say("No measurement is watched yet; `iotcad status` shows the sources.")
    title = counted(len(rows), "measurement") + (f", as of {output.when(assessed_at)}Z" if assessed_at else "")
    output.table(["sensor", "advice", "bias", "interval", "trend a day", "due", "peers"], map(_cells, rows), title)
    for reason in dict.fromkeys(row["reason"] for row in rows if row["advice"] in ("replace", "cannot tell")):
        output.say(f"{listed([row['sensor'] for row in rows if row['reason'] == reason])}: {reason}", "dim")
    if all(row["tolerance"] is None for row in rows):
        output.say("Give sensors a `tolerance` in the config to see when they are due.", "dim")
    return output.say(SHARED_DRIFT, "dim")


def _cells(row: dict[str, Any]) -> list[object]:
    known = row["bias"] is not None
    return [
        row["sensor"],
        output.Styled(row["advice"], STYLES.get(row["advice"], "")),
        f"{figure(row['bias'], 2)} {row['unit'] or ''}".rstrip() if known else None,
        f"{figure(row['bias_low'], 2)} to {figure(row['bias_high'], 2)}" if known else None,
        None if row["trend"] is None else figure(row["trend"], 2),
        row["due"] and row["due"][:10],
        listed(row["peers"], 2),
    ]
