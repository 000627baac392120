"""Limits without labels: how far has this sensor, or one of its kind, ever gone on each check?

Real errors have heavy tails, so a Gaussian's own p-value would flood. Instead the history is cut into blocks, and each
is measured with Gaussians that were fitted without it. A limit is a margin over the blocks' extremes.
"""

from collections.abc import Callable, Sequence

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.evidence import DEPTH, Evidence
from iotcad.detect.features import Scaling
from iotcad.detect.gaussian import Conditional
from iotcad.detect.records import History
from iotcad.train.describe import Kin, quantiles

KIND_SHARE = 0.85  # the quantile over a kind's sensors: high, but one broken sensor must not numb the rest
LEAST_KIND = 4  # sensors; among fewer, that quantile is just the worst of them
ONE_OFF = 3.0  # an extreme this many times the next block's was most likely a fault in the history
OTHER_WAY = 0.5  # how much of an extreme in one direction is allowed in the other
ABOVE_USUAL = 1.5  # times the usual block's extreme, at least: mere noise sets new records all the time
WANDER = 3.0  # a level that tends to stay where it has gone will go further than it has so far
YOUNG_ROWS = 200  # the shorter the history, the sooner its records fall: limits widen by this over its rows

# Per check: the margin over the extremes; and the least size that matters, in spreads and in one row's usual change.
MARGIN, LEAST_SPREADS, LEAST_STEPS = np.empty((3, c.CHECKS, 1))
for _check, _margin, _spreads, _steps in (
    (c.JUMP, 1.3, 1.0, 2.5),
    (c.NOISE, 1.8, 0.3, 0.7),
    (c.FLAT, 1.5, 0, 0),
    (c.RESTING, 4.0, 0, 0),
    (c.SWING, [[1.0], [1.0], [1.2], [1.45]], 0.4, 1.5),
    (c.ASTRAY, [[1.0], [1.25], [1.25], [1.25]], 0.55, 1.5),
    (c.DRIFT, 2.0, 0.2, 0.8),
    (c.LEVEL, 2.0, 1.5, 2.0),
    (c.MEAN_LEVEL, 1.8, 1.0, 0),
    (c.FAR, 2.0, 1.0, 0),
):
    MARGIN[_check], LEAST_SPREADS[_check], LEAST_STEPS[_check] = _margin, _spreads, _steps
LEAST_REPEATS = {c.FLAT: 12, c.RESTING: 30}  # readings


def extremes(
    evidence: Evidence, history: History, blocks: Sequence[range], without: Callable[[range], Conditional]
) -> np.ndarray:
    """(blocks, down and up, checks, sensors) over consecutive blocks of rows. NaN where a sensor was silent."""
    nobody = np.zeros(len(history.sensors), bool)
    for row in range(max(0, blocks[0].start - DEPTH), blocks[0].start):
        evidence.push(history.times[row], history.values[row], nobody)
    found = np.zeros((len(blocks), 2, c.CHECKS, len(nobody)), np.float32)
    for (down, up), block in zip(found, blocks, strict=True):
        evidence.conditional = without(block)
        for row in block:
            evidence.push(history.times[row], history.values[row], nobody)
            measures = evidence.measure()
            size = measures.size / measures.room
            np.maximum(up, size, out=up)
            np.maximum(down, -size, out=down)
        silent = np.isnan(history.values[block.start : block.stop]).all(0)
        down[:, silent] = up[:, silent] = np.nan
    return found


def limits(found: np.ndarray, scaling: Scaling, kin: Kin, staying: np.ndarray, rows: int) -> c.Limits:
    """`staying` is (2, sensors): the persistence of the level against the peers, and of the level itself."""
    least = np.maximum(LEAST_SPREADS * scaling.spread, LEAST_STEPS * scaling.ahead[0])
    for check, repeats in LEAST_REPEATS.items():
        least[check] = repeats
    reach = np.array([[_reach(found[:, way, check], least[check], kin) for check in range(c.CHECKS)] for way in (0, 1)])
    staying = np.clip(staying[[0, 0, 1]], 0, 0.95)
    reach[:, [c.LEVEL, c.MEAN_LEVEL, c.FAR]] *= 1 + WANDER * staying**2 / (1 - staying)
    down, up = np.maximum(reach, OTHER_WAY * reach[::-1])
    return c.Limits(down, up, MARGIN * (1 + YOUNG_ROWS / rows) * np.ones_like(least), least)


def _reach(blocks: np.ndarray, least: np.ndarray, kin: Kin) -> np.ndarray:
    """From (blocks, sensors) extremes to how far each sensor may ordinarily go."""
    alike, bursty = kin
    ordered, usual = np.sort(np.nan_to_num(blocks), axis=0), quantiles(blocks, [0.5])[0]
    worst, next_worst = ordered[-1], ordered[-min(2, len(blocks))]
    own = np.minimum(worst, ONE_OFF * np.maximum(next_worst, least))
    # As hydrologists pool a region's floods: a kind shares how far its worst blocks lay above its usual ones.
    index = np.sqrt(usual + 0.1 * least)
    of_kind = index * quantiles(np.where(alike, (worst / index)[:, None], np.nan), [KIND_SHARE])[0]
    reaches = [
        own,
        np.where(alike.sum(0) >= LEAST_KIND, of_kind, 0),
        np.where(alike & bursty & bursty[:, None], worst[:, None], 0).max(0),  # a burst may come to any of them
        ABOVE_USUAL * usual,
        np.nan_to_num(blocks[-1]),  # in full, since a level that was accepted as normal shows only there at first
    ]
    return np.asarray(np.max(reaches, axis=0))
