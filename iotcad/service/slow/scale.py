"""The engines of the slow scale. They take a fast node's rows, and score their hourly means a batch at a time."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from iotcad.detect.engine import WARMUP_ROWS
from iotcad.detect.health.days import hour_numbers
from iotcad.detect.health.records import HOUR
from iotcad.detect.models.coverage import expected
from iotcad.detect.models.model import Model
from iotcad.detect.records import LARGEST_READING, History, Incident, Sensor, Settings, Step
from iotcad.errors import IotcadError
from iotcad.service.engines import Engines
from iotcad.service.sections import Files, Outline
from iotcad.service.slow import training
from iotcad.store.db.database import Db
from iotcad.store.timeseries import means

BATCH_HOURS = 12  # that are scored together, which costs little more than scoring one

log = logging.getLogger(__name__)


class SlowScale:
    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], incidents: Iterable[Incident], ids: Iterator[int]
    ) -> None:
        """`settings` are the fast scale's."""
        self.engines = Engines(replace(settings, period=HOUR), training.hourly(sensors), incidents, ids)
        self.precedents: dict[str, float] = {}  # each sensor's largest hourly departure in the last months
        self._models: dict[int, Model] = {}  # by section
        self._outline: Outline | None = None
        self._waiting: list[int] = []  # the sections whose new models have yet to be warmed up
        self._generation = self._batch = self._last_hour = 0
        self._names: tuple[str, ...] = ()
        self._totals = np.zeros((2, BATCH_HOURS, 0))  # the sums and the counts of the hours of the present batch
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        self._sensitivity = settings.sensitivity
        self.engines.configure(replace(settings, period=HOUR), training.hourly(sensors))
        if (names := tuple(sensor.name for sensor in sensors)) != self._names:
            self._names, self._totals = names, np.zeros((2, BATCH_HOURS, len(names)))

    def adopt(self, generation_files: Files, generation: int) -> None:
        """Takes a generation's slow models, unless it has none or they serve already. `warm_up` puts them to work."""
        files = training.own_files(generation_files)
        if not files or (self._outline and self._outline.files == files):
            return
        try:
            self._outline = Outline.of(files, self._sensitivity)
        except IotcadError as error:
            log.warning("the slow scale of model %d cannot serve: %s", generation, error)
            return
        self.engines.arrange(self._outline.layouts)
        self._generation, self._waiting = generation, list(range(len(self._outline.layouts)))
        self._models = {}

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def warm_up(self, db: Db, now: float) -> None:
        """Puts the next section's model to work on its stored means."""
        assert self._outline
        section = self._waiting.pop(0)
        model, engine = self._outline.model(section), self.engines.each[section]
        self._last_hour = int(now // HOUR)
        end, names = self._last_hour * HOUR, [sensor.name for sensor in self.engines.sensors_of(section)]
        recent, self._models[section] = means.read(db, names, end - (WARMUP_ROWS - 1) * HOUR, end), model
        self.precedents |= _largest_departures(model, recent)
        engine.adopt(model, self._generation, recent)

    def blocks(self, times: np.ndarray) -> list[slice]:
        """Cuts the fast rows where a batch of hours ends, so that the scales take turns whatever the block's size."""
        ends = np.flatnonzero(np.diff(_batches(times))) + 1 if self._outline else np.empty(0, int)
        return [slice(start, stop) for start, stop in pairwise([0, *ends.tolist(), len(times)])]

    def run(self, times: np.ndarray, values: np.ndarray) -> Step:
        """Takes one of those blocks of (rows, sensors). If it starts a new batch, the one before is scored."""
        if not self._outline:
            return Step([], [])
        step, batch = Step([], []), int(_batches(times[:1])[0])
        if batch != self._batch:
            hours = self._batch * BATCH_HOURS + np.arange(1 - BATCH_HOURS, 1)
            new = (hours > self._last_hour) & (batch > self._batch > 0)
            if not self._waiting and new.any():
                sums, counts = self._totals[:, new]
                step = self._score(History(hours[new] * HOUR, self._names, sums / np.where(counts > 0, counts, np.nan)))
            self._last_hour = min(self._last_hour, (batch - 1) * BATCH_HOURS)  # the clock may have been set back
            self._batch, self._totals = batch, np.zeros_like(self._totals)
        places, known = (hour_numbers(times) - 1) % BATCH_HOURS, np.isfinite(values)
        np.add.at(self._totals[0], places, np.where(known, values, 0.0))
        np.add.at(self._totals[1], places, known.astype(float))
        return step

    def _score(self, hours: History) -> Step:
        for model in self._models.values():
            for name, size in _largest_departures(model, hours).items():
                self.precedents[name] = max(self.precedents.get(name, 0.0), size)
        return self.engines.run(hours.times, hours.values)


def _largest_departures(model: Model, hours: History) -> dict[str, float]:
    """Of each measurement: from its virtual sensor, or from its mean if it has no peers."""
    column = {name: place for place, name in enumerate(hours.sensors)}
    values = np.pad(hours.values, ((0, 0), (0, 1)), constant_values=np.nan)
    values = values[:, [column.get(name, -1) for name in model.sensors]].clip(-LARGEST_READING, LARGEST_READING)
    virtual, _ = expected(model, values)
    sizes = np.nan_to_num(np.abs(values - np.where(np.isnan(virtual), model.virtual.mean, virtual))).max(0)
    return {name: size for name, size in zip(model.sensors, sizes.tolist(), strict=True) if model.role(name).is_level}


def _batches(times: np.ndarray) -> np.ndarray:
    return -(-hour_numbers(times) // BATCH_HOURS)
