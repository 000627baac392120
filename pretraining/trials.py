"""A trial: one variation of a site, with the model that a node would train, and events and faults planted after it."""

from collections.abc import Iterator
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from iotcad.detect.findings.relations import device_numbers
from iotcad.detect.models.model import Model
from iotcad.detect.records import History, Sensor
from iotcad.errors import TrainingError
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings
from pretraining.events import plant_events, plant_season
from pretraining.faults import Fault, plant_faults
from pretraining.scales import Scales
from pretraining.sites import Site
from pretraining.variation import vary

SEASON_SHARE = 0.3  # of the trials
LEAST_VALUES = 8  # a sensor with fewer distinct values is a switch or a state, and takes no fault
MOST_DOUBTFUL = 0.3  # nor does one that is doubtful on a larger share of the rows


@dataclass(frozen=True)
class Trial:
    model: Model
    sensors: list[Sensor]  # those of the model
    history: History  # of the model's sensors, with the training's rows
    first_test_row: int
    faults: list[Fault]
    in_event: np.ndarray  # (rows, sensors), bool
    doubtful: np.ndarray


def trials(site: Site, seeds: range, plant: bool = True) -> Iterator[Trial]:
    """One for each seed, unless its stretch has too few readings to train on."""
    for seed in seeds:
        random = np.random.default_rng([seed, crc32(site.name.encode())])
        varied = vary(site, random)
        history, first = varied.history, varied.first_test_row
        training = History(history.times[:first], history.sensors, varied.as_reported(history.values[:first]))
        try:
            model = train(training, varied.sensors, TrainingSettings(varied.period))
        except TrainingError:
            continue
        columns = [history.sensors.index(name) for name in model.sensors]
        values, doubtful, measured = history.values[:, columns], varied.doubtful[:, columns], varied.measured[columns]
        measured = measured & [model.role(name).is_level for name in model.sensors]
        doubtful = doubtful | [model.role(name).is_input for name in model.sensors]  # these are never judged
        sensors = [varied.sensors[column] for column in columns]
        if not plant:
            untouched = History(history.times, model.sensors, varied.as_reported(history.values)[:, columns])
            yield Trial(model, sensors, untouched, first, [], np.zeros(values.shape, bool), doubtful)
            continue
        scales, device = Scales.of(model, values[:first]), device_numbers(model.sensors, varied.sensors)
        varies = np.array([len(np.unique(column[np.isfinite(column)])) >= LEAST_VALUES for column in values.T])
        if random.random() < SEASON_SHARE:
            values = plant_season(values, first, scales, measured & varies, random)
        values, in_event = plant_events(values, first, scales, device, measured & varies, random)
        eligible = measured & varies & (doubtful.mean(0) < MOST_DOUBTFUL)
        planted = history.values.copy()
        planted[:, columns], faults = plant_faults(values, first, scales, device, eligible, random)
        reported = History(history.times, model.sensors, varied.as_reported(planted)[:, columns])
        yield Trial(model, sensors, reported, first, faults, in_event, doubtful)
