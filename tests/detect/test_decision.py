import pytest

from iotcad.detect.checks.check import Cause
from iotcad.detect.decision import Evidence, decide

USUAL = {
    "event": 1,
    "level_limit": 1,
    "followed": 0,
    "ramp": False,
    "change_skill": 0.9,
    "level_skill": 0.9,
    "bursty": False,
    "smooth": True,
}
UNSKILLED = {"change_skill": 0.1, "level_skill": 0.1}


@pytest.mark.parametrize(
    ("cause", "score", "facts", "kind"),
    [
        (Cause.JUMP, 1.5, {}, "SDA"),
        (Cause.JUMP, 1.5, UNSKILLED, "SDA"),
        (Cause.JUMP, 1.5, UNSKILLED | {"smooth": False}, None),
        (Cause.JUMP, 1.5, {"followed": 0.9}, None),
        (Cause.JUMP, 1.5, {"bursty": True}, None),
        (Cause.JUMP, 1.5, {"event": 4}, None),
        (Cause.RANGE, 1, {"event": 4, "followed": 1}, "SDA"),
        (Cause.BIAS, 1, {}, "SDA"),
        (Cause.BIAS, 9, UNSKILLED, None),
        (Cause.LEVEL, 1.2, {}, "SDA"),
        (Cause.LEVEL, 1.2, {"level_limit": 2}, None),
        (Cause.LEVEL, 9, {"ramp": True}, None),
        (Cause.LEVEL, 9, UNSKILLED, None),
        (Cause.LEVEL, 9, {"change_skill": 0.1}, None),
        (Cause.PEER_ERROR, 1.5, UNSKILLED, None),
        (Cause.PEER_ERROR, 5, UNSKILLED, "UNDETERMINED"),
        (Cause.NEW_LEVEL, 5, {}, "UNDETERMINED"),
        (Cause.NEW_LEVEL, 5, {"followed": 0.9}, "EA"),
    ],
)
def test_the_table(cause, score, facts, kind):
    verdict = decide(Evidence(dict.fromkeys(Cause, 0.0) | {cause: score}, **USUAL | facts))
    assert (verdict and verdict[:2]) == (kind and (kind, cause))
