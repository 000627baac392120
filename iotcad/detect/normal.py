"""What training makes of a level that has been accepted as normal."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from iotcad.detect.records import History, Incident


def rebase(history: History, incidents: Iterable[Incident]) -> None:
    """Move each sensor's earlier readings to the level that its incidents settled on, and blank the way there.

    Learning the step itself would teach that such steps are ordinary. A sensor that has settled both upwards and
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
