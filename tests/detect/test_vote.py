from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.events import Votes, strongest_event


def event(votes, jumps=(0, 0, 0, 0), shared=(0, 0, 0, 0), device=(0, 1, 2, 3), near=True, room=(0, 0, 0, 0)):
    relations = SimpleNamespace(
        device=np.array(device),
        place=np.arange(4),
        related=lambda column: np.equal(room, room[column]),
        neighbours=lambda column: (np.arange(4) == column) | (near & np.equal(room, room[column])),
    )
    given = Votes(np.array(votes, float), np.array(jumps), np.array(shared), np.ones(4, bool), np.zeros(4))
    sensors, score = strongest_event(given, relations)
    return sensors if score >= 1 else None


@pytest.mark.parametrize(
    ("votes", "facts", "sensors"),
    [
        ((1, 1.1, 1, 0.2), {}, [1, 0, 2]),
        ((1.2, 1.2, 0, 0), {}, None),
        ((2, 1.5, 0, 0), {}, [0, 1]),
        ((9, 0.3, 0.3, 0.3), {}, None),
        ((2, 2, 0, 0), {"jumps": (2, 2, 0, 0)}, None),
        ((2, 2, 2, 0), {"jumps": (2, 2, 2, 0)}, [0, 1, 2]),
        ((2, 2, 2, 0), {"jumps": (2, 2, 2, 0), "device": (0, 0, 0, 1)}, None),
        ((2, 2, 2, 0), {"near": False}, None),
        ((2, 2, 2, 0), {"near": False, "shared": (2, 2, 2, 0)}, [0, 1, 2]),
        ((9, 2, 2, 2), {"room": (1, 0, 0, 0)}, [1, 2, 3]),
        ((9, 1.5, 3, 3), {"room": (1, 1, 0, 0)}, [2, 3]),
    ],
)
def test_which_votes_make_an_event(votes, facts, sensors):
    assert event(votes, **facts) == sensors
