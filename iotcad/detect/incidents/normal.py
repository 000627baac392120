"""What training makes of a level that has been accepted as normal."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from iotcad.detect.records import Ending, History, Incident, Kind

WEAK_SCORE = 2.0  # an event under this score may be ordinary life that the history had not yet shown


def is_learned(incident: Incident) -> bool:
    """Whether training takes an incident's readings as normal, unless the operator's label says otherwise."""
    weak = incident.kind is not Kind.SDA and incident.score < WEAK_SCORE
    return weak or incident.ending in (Ending.ACCEPTED, Ending.NEW_NORMAL)


def blank(history: History, incidents: Iterable[Incident]) -> None:
    """Sets the incidents' readings to NaN."""
    columns = {name: column for column, name in enumerate(history.sensors)}
    for it in incidents:
        span = np.array([it.started_at, np.inf if it.ended_at is None else it.ended_at])
        first, last = np.searchsorted(history.times, span - 1e-3)  # stored times are rounded to the millisecond
        history.values[first : last + 1, [columns[name] for name in it.sensors if name in columns]] = np.nan


def rebase(history: History, incidents: Iterable[Incident]) -> None:
    """Move each sensor's earlier readings to the level that its incidents settled on, and blank the way there.

    Learning the step itself would make such steps ordinary. A sensor that has settled both upwards and
    downwards does have several ordinary levels, and is left as it is.
    """
    moves: dict[str, list[tuple[Incident, float]]] = defaultdict(list)
    for incident in incidents:
        for name, shift in incident.memo.get("shift", {}).items():
            moves[name].append((incident, shift))
    for column, name in enumerate(history.sensors):
        if len({shift > 0 for _, shift in moves[name]}) == 1:
            for incident, shift in moves[name]:
                first, last = np.searchsorted(history.times, [incident.started_at, incident.ended_at or np.inf])
                history.values[:first, column] += shift
                history.values[first : last + 1, column] = np.nan
