"""The models of the slow scale, which are trained with a node's own and kept in the same generation.

Their history ends well before the present, and leaves out the sensors that have drifted since their baselines. So
they learn the seasons as these go by, but not a drift.
"""

from collections.abc import Sequence
from dataclasses import replace

from iotcad.detect.health.records import DAY, HOUR
from iotcad.detect.incidents.normal import blank, rebase
from iotcad.detect.models.model import Model
from iotcad.detect.records import Role, Sensor
from iotcad.errors import TrainingError
from iotcad.service.sections import Files
from iotcad.store.db.database import Db
from iotcad.store.records import maintenance, verdicts
from iotcad.store.timeseries import drift, means
from iotcad.train.settings import MIN_ROWS, TrainingSettings

PREFIX = "slow-"  # starts the names of their files
LONGEST_PERIOD = HOUR / 15  # of a node that has a slow scale; at a longer one, its own history spans months
LONGEST_HISTORY = 365 * DAY
LONGEST_LAG, LAG_SHARE = 56 * DAY, 0.5  # a retraining leaves out the shorter of this time and this share of the history


def applies(settings: TrainingSettings) -> bool:
    return settings.period <= LONGEST_PERIOD and settings.method != "paper"


def own_files(files: Files) -> dict[str, bytes]:
    """Of a generation's files, those of the slow models."""
    return {name.removeprefix(PREFIX): content for name, content in files.items() if name.startswith(PREFIX)}


def hourly(sensors: Sequence[Sensor]) -> list[Sensor]:
    """Without the hints that hold only for single readings."""
    return [replace(sensor, max_rate=None) for sensor in sensors]


def train(db: Db, sensors: Sequence[Sensor], fast: Model, now: float, learned: float | None, seed: int) -> Model | None:
    """For the sensors of a fast model. `learned` is where the last slow model's history ended."""
    from iotcad.train import pipeline

    first = means.first_time(db, now - LONGEST_HISTORY - LONGEST_LAG)
    if first is None or now - first < MIN_ROWS * HOUR:
        return None
    end = now if learned is None else min(max(learned, now - min(LAG_SHARE * (now - first), LONGEST_LAG)), now)
    kept = [
        sensor for sensor in hourly(sensors) if sensor.name in fast.sensors and fast.role(sensor.name) is not Role.ANGLE
    ]
    kept = [replace(sensor, role=fast.role(sensor.name)) for sensor in kept]
    rows = means.read(db, [sensor.name for sensor in kept], max(first, end - LONGEST_HISTORY), end)
    for health in drift.of_sensors(db, kept, now):
        if health.advice.is_named and health.baseline:
            rows.values[rows.times > health.baseline[1], rows.sensors.index(health.sensor)] = float("nan")
    accepted = verdicts.settled(db, first, now) + maintenance.shifts(db, HOUR, first, now)
    blank(rows, verdicts.not_to_learn(db, first, end))
    rebase(rows, accepted)
    try:
        model = pipeline.train(rows, kept, TrainingSettings(HOUR, seed=seed))
    except TrainingError:
        return None
    return replace(model, accepted_until=max((incident.ended_at or 0.0 for incident in accepted), default=0.0))
