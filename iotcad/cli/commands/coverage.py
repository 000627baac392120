from collections import Counter

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.text import counted, listed

PANEL = "Read the log"


def command(state: State = HERE, as_json: Json = False) -> None:
    """Show each sensor's peers, and the smallest lasting offset that would be found in it."""
    from iotcad.store.db import database
    from iotcad.store.records import coverage
    from iotcad.store.records.coverage import Judged

    with database.read(state) as db:
        found, advised = coverage.current(db), coverage.advised(db)
    if as_json:
        return output.print_json(found)
    if not found:
        return output.say("No sensor is watched yet; `iotcad status` shows the sources.")
    rows = [
        (
            it["sensor"],
            it["judged"],
            _offset(it["smallest_offset"], it["unit"]),
            "" if it["skill"] is None else f"{it['skill']:.3f}",
            listed(it["peers"]),
        )
        for it in found
    ]
    counts = Counter(it["judged"] for it in found)
    ways = [way for way in Judged if counts[way] or way is not Judged.NOT_CHECKED]
    title = f"{counted(len(found), 'sensor')}: " + ", ".join(f"{counts[way]} {way}" for way in ways)
    output.table(["sensor", "judged", "smallest offset", "skill", "peers"], rows, title)
    output.say("Smallest offset: the smallest lasting error that would be found.", "dim")
    output.say("Skill: R² of the sensor's estimate on rows that were not trained on; 1 is exact.", "dim")
    for it in advised:
        if it["advice"] and it["judged"] != Judged.NOT_YET:
            output.say(f"{it['sensor']}: {it['advice']}" if it["peers"] else it["advice"])
    if counts[Judged.NOT_YET]:
        output.say("`not yet`: no training has measured this sensor; `iotcad status` says when the next one is.")
    if counts[Judged.NOT_CHECKED]:
        output.say("`not checked`: a setpoint, a command or a state, which only helps to predict the measurements.")
    return None


def _offset(value: float | None, unit: str | None) -> str:
    """To three significant digits."""
    return "" if value is None else f"{float(f'{value:.3g}'):g} {unit or ''}".rstrip()
