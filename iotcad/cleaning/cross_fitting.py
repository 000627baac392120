"""Scores every row of a record with models that were fitted on other rows.

The record is cut into consecutive parts. Each is scored by the daemon's features and classifier, with a model of the
rows around it. Parts and their histories have a bounded length, so the time is in proportion to the record's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from iotcad.detect.classifier import faults
from iotcad.detect.classifier.faults import Thresholds
from iotcad.detect.features.extractor import scored_rows
from iotcad.detect.features.signals import STRIDE
from iotcad.detect.findings.finder import Finder, Finding, Taken
from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import DAY
from iotcad.detect.records import History, Sensor
from iotcad.detect.scorer import MOST_ROWS, UNKNOWN, WARMUP_ROWS, Scorer
from iotcad.errors import TrainingError
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings

LEAST_PARTS = 3
PART_ROWS = 8000  # in a part, at the most
TRAINING_ROWS = 8000  # around a part, that its model is fitted on
SEAM_ROWS = 64  # stay blank where a part is cut out, so that no model takes the seam for a jump


@dataclass(frozen=True)
class Scores:
    log_odds: np.ndarray  # (rows, sensors): of a fault; UNKNOWN where no model could tell
    votes: np.ndarray  # (rows, sensors): how unusual each change is, where 1 is the limit
    judged: np.ndarray  # (rows, sensors), bool: a model knew the sensor
    events: list[tuple[int, Finding]]  # each row on which the consensus saw an event


def parts_of(rows: int) -> list[slice]:
    edges = np.linspace(0, rows, max(math.ceil(rows / PART_ROWS), LEAST_PARTS) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def score(
    record: History,
    sensors: Sequence[Sensor],
    settings: TrainingSettings,
    sensitivity: float,
    progress: Callable[[float], None],
) -> Scores:
    """`record` has NaN for what is known to be wrong.

    A part stays unjudged if the rows around it give no model. If none does, the TrainingError is raised.
    """
    shape, parts, refusals = record.values.shape, parts_of(len(record.times)), []
    scores = Scores(np.full(shape, UNKNOWN, np.float32), np.zeros(shape, np.float32), np.zeros(shape, bool), [])
    for done, part in enumerate(parts):
        progress(done / len(parts))
        if np.isnan(record.values[part]).all():
            continue
        try:
            model = train(history_around(record, part, settings.period), sensors, settings)
        except TrainingError as refusal:
            refusals.append(refusal)
            continue
        _score_part(record, part, model, sensors, sensitivity, scores)
    if refusals and not scores.judged.any():
        raise refusals[0]
    return scores


def history_around(record: History, part: slice, period: float) -> History:
    """The rows nearest to a part, without it. Whole days are cut out, so that every row keeps its time of day."""
    after = min(len(record.times) - part.stop, max(TRAINING_ROWS // 2, TRAINING_ROWS - part.start))
    before = min(part.start, TRAINING_ROWS - after)
    length, day_rows = part.stop - part.start, max(round(DAY / period), 1)
    blank_rows = SEAM_ROWS + ((length - SEAM_ROWS) % day_rows if day_rows <= length else 0)
    seam = np.full((blank_rows, len(record.sensors)), np.nan)
    values = np.concatenate([record.values[part.start - before : part.start], seam, record.values[part.stop :][:after]])
    return History(record.times[part.start - before] + period * np.arange(len(values)), record.sensors, values)


def _score_part(
    record: History, part: slice, model: Model, sensors: Sequence[Sensor], sensitivity: float, scores: Scores
) -> None:
    """Fills in the part's rows of `scores`. A scored row stands for those since the last one."""
    scorer, finder = Scorer(model, sensors, faults.shipped()), Finder(model, sensors, sensitivity, Thresholds())
    columns, origin = [record.sensors.index(name) for name in model.sensors], scorer.number(record.times[0])
    nobody = Taken(*np.zeros((len(Taken._fields), len(columns)), bool))
    scores.judged[part, columns] = True
    before = np.arange(part.start - WARMUP_ROWS, part.start)
    scorer.warm_up(History((origin + before) * model.period, record.sensors, _mirrored(record.values, before)), ())
    stop = part.stop + -(origin + part.stop - 1) % STRIDE
    for start in range(part.start, stop, MOST_ROWS):
        rows = np.arange(start, min(start + MOST_ROWS, stop))
        scorer.extend(origin + start, _mirrored(record.values, rows))
        for number in scored_rows(origin + start, origin + int(rows[-1])).tolist():
            found, row = finder.scores(scorer.assess(number, ()), 0.0), number - origin
            covered = slice(max(row + 1 - STRIDE, part.start), min(row + 1, part.stop))
            scores.log_odds[covered, columns] = found.log_odds[-1]
            scores.votes[covered, columns] = found.recent_votes(1)
            if event := finder.event(found, nobody):
                scores.events.append((covered.stop - 1, event))


def _mirrored(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Beyond either end the record is reflected, which gives even its first row a past."""
    last = len(values) - 1
    return np.asarray(values[last - np.abs(rows % (2 * last) - last)])
