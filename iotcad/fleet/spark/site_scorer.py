"""iForestFS on one site's stream of readings. No Spark here: this is what each key of the streaming job runs.

It scores as a node's isolation forest check does, on a forest grown from the site's first rows. The sensors' roles are
inferred from the same rows, and a setpoint, command or state gets no score. While readings come in time order, the
scores do not depend on how they are cut into batches, nor on how often the state is saved and loaded.
"""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iotcad.detect.iforest import multivariate
from iotcad.detect.iforest.forest import Forest
from iotcad.detect.iforest.multivariate import MultivariateForest
from iotcad.detect.iforest.per_sensor import (
    LASTING,
    SPAN,
    STRIDE,
    WINDOW,
    SensorForest,
    learn,
    sensor_features,
    standardised,
)
from iotcad.detect.models.roles import Conversion, mean_direction
from iotcad.detect.records import LARGEST_READING, History, Role, Sensor
from iotcad.errors import IotcadError, TrainingError
from iotcad.ingest import grid
from iotcad.train import describe
from iotcad.train.iforest import fit_sensor_forest
from iotcad.train.roles import roles_of

FORMAT = 2
ALL_SENSORS = "*"  # in place of a sensor's name, for the multivariate score
MOST_SENSORS = 1000  # of one site; with the rows that it learns from, this bounds a key's state
KEPT = 2 * WINDOW  # rows: a window, and as many again from which a reading may be held into it
LEAST_COVERAGE = 0.5  # the share of the rows learned from that a sensor must cover


class WindowScore(NamedTuple):
    sensor: str
    ended_at: float
    score: float  # 1 is the limit
    lasting: float  # the least score of the last few windows; over 1, a node would log a verdict


class SiteReadings(NamedTuple):
    times: np.ndarray  # (readings,), as are `sensors` and `values`
    names: Sequence[str]  # `sensors` holds positions in it
    sensors: np.ndarray
    values: np.ndarray


@dataclass
class SiteScorer:
    period: float
    learn_rows: int
    multivariate: bool = False
    names: tuple[str, ...] = ()  # sorted; the columns of `rows` and `waiting`
    rows: list[np.ndarray] = field(default_factory=list)  # the latest, consecutive
    closed: float = -np.inf  # the time of the last of them
    waiting: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # the open row's: time, column, value
    learning: int = 0  # rows since a sensor that the forest does not know has reported
    watched: tuple[str, ...] = ()  # the sensors that the forest knows; the fields below have a column for each
    patience: np.ndarray = field(default_factory=lambda: np.empty(0))
    latest: np.ndarray = field(default_factory=lambda: np.empty((LASTING, 0)))  # scores
    forest: SensorForest | None = None
    joint: MultivariateForest | None = None  # with `multivariate`
    roles: dict[str, Role] = field(default_factory=dict)  # of the sensors that are not plain measurements
    directions: dict[str, float] = field(default_factory=dict)  # the mean direction of each angle

    def add(self, readings: SiteReadings) -> int:
        """Takes readings in any order, and returns how many came after their row had closed."""
        names = tuple(sorted({*self.names, *readings.names}))
        if len(names) > MOST_SENSORS:
            raise IotcadError(f"the site would have {len(names):,} sensors, and the limit is {MOST_SENSORS:,}")
        self._rename(names)
        timely = np.rint(readings.times * 1e6) > np.rint(self.closed * 1e6)
        new = np.column_stack([readings.times, self._columns(readings.names)[readings.sensors], readings.values])
        self.waiting = np.concatenate([self.waiting, new[timely & (np.abs(readings.values) < LARGEST_READING)]])
        return int(np.sum(~timely))

    def advance(self) -> list[WindowScore]:
        """Closes every row but the newest, which more readings may yet join. Returns the windows that they end."""
        if not len(self.waiting):
            return []
        ordered = self.waiting[np.lexsort(self.waiting.T[::-1])]
        ordered = ordered[np.r_[True, np.diff(ordered, axis=0).any(1)]]  # a file that is sent twice counts once
        newest, found = grid.row_time(ordered[-1, 0], self.period), list[WindowScore]()
        averaged_by = None
        while averaged_by != self.roles:  # the rows after a change of roles are averaged anew
            averaged_by = self.roles
            for time, values in self._rows(ordered, newest):
                found += self._step(time, values)
                if self.roles != averaged_by:
                    break
        self.waiting = ordered[np.rint(ordered[:, 0] * 1e6) > np.rint((newest - self.period) * 1e6)]
        heard = np.isfinite(self._recent(len(self.rows))).any(0)
        heard[self.waiting[:, 1].astype(int)] = heard[self._columns(self.watched)] = True
        self._rename(tuple(name for name, kept in zip(self.names, heard, strict=True) if kept))
        return found

    def to_bytes(self) -> bytes:
        own = vars(self) | {"roles": json.dumps(self.roles), "directions": json.dumps(self.directions)}
        arrays = {name: np.asarray(value) for name, value in own.items() if name not in ("forest", "joint")}
        arrays |= {f"textures.{name}": array for name, array in (vars(self.forest) if self.forest else {}).items()}
        if self.joint:
            joint = vars(self.joint.forest) | {"medians": self.joint.medians, "anchors": self.joint.anchors}
            arrays |= {f"joint.{name}": array for name, array in joint.items()}
        saved = io.BytesIO()
        np.savez_compressed(saved, allow_pickle=False, format=FORMAT, **arrays)
        return saved.getvalue()

    @classmethod
    def from_bytes(cls, saved: bytes) -> Self:
        with np.load(io.BytesIO(saved), allow_pickle=False) as archive:
            if archive["format"] > FORMAT:
                raise IotcadError(f"the checkpoint has format {archive['format']}, from a newer iotcad")
            own = {name: archive[name].item() for name in ("period", "learn_rows", "closed", "learning")}
            own |= {name: tuple(archive[name].tolist()) for name in ("names", "watched")}
            own |= {name: archive[name] for name in ("waiting", "patience", "latest")}
            if own["watched"]:
                own["forest"] = SensorForest(*(archive[f"textures.{part.name}"] for part in fields(SensorForest)))
            own["multivariate"] = bool(archive.get("multivariate"))
            if "roles" in archive:
                own["roles"] = {name: Role(role) for name, role in json.loads(archive["roles"].item()).items()}
                own["directions"] = json.loads(archive["directions"].item())
            if "joint.anchors" in archive:
                forest = Forest(*(archive[f"joint.{part.name}"] for part in fields(Forest)))
                own["joint"] = MultivariateForest(forest, archive["joint.medians"], archive["joint.anchors"])
            return cls(**own, rows=list(archive["rows"]))

    def _rows(self, ordered: np.ndarray, newest: float) -> Iterator[grid.Row]:
        """The open rows before the one at `newest`. `ordered` is as `waiting`, in order of time."""
        times, columns, values = ordered[np.rint(ordered[:, 0] * 1e6) > np.rint(self.closed * 1e6)].T
        batch = grid.ReadingArrays(times, columns.astype(int), values)
        roles = [self.roles.get(name) for name in self.names]
        for row in grid.rows([batch], self.period, len(self.names), longest_gap=0, roles=lambda: roles):
            if row.time < newest:
                yield from self._through(row)

    def _converted(
        self, values: np.ndarray, names: Sequence[str], roles: Mapping[str, Role], directions: Mapping[str, float]
    ) -> np.ndarray:
        """(rows, names), with counters and angles as a node's models see them."""
        conversion = Conversion(
            {name: role for name, role in roles.items() if not role.is_input}, directions, self.period
        )
        conversion.align([Sensor(name) for name in names])
        return conversion(0, values)

    def _through(self, row: grid.Row) -> Iterator[grid.Row]:
        """The empty rows before this row, and then the row. A long gap is cut to KEPT + SPAN rows."""
        if self.rows:
            before, silence = self.closed, np.full(len(self.names), np.nan)
            for count in range(1, min(round((row.time - before) / self.period), KEPT + SPAN)):
                yield grid.Row(grid.row_time(before + (count - 0.5) * self.period, self.period), silence)
        yield row

    def _step(self, time: float, values: np.ndarray) -> list[WindowScore]:
        self.closed = time
        self.rows.append(values)
        if self.learning or not {self.names[at] for at in np.flatnonzero(np.isfinite(values))} <= {*self.watched}:
            self.learning += 1
        del self.rows[: -max(KEPT, self.learning)]
        found = self._score(self.forest) if self.forest and round(time / self.period) % STRIDE == 0 else []
        if self.learning >= self.learn_rows:
            self._grow()
        return found

    def _score(self, known: SensorForest) -> list[WindowScore]:
        values = self._recent(KEPT)[:, self._columns(self.watched)]
        held = describe.hold(self._converted(values, self.watched, self.roles, self.directions), self.patience)
        samples = standardised(sensor_features(held[-WINDOW:].T, known.unit), known.centre, known.scale)
        forest = Forest(known.feature, known.split, known.reach, known.mass)
        whole, rarity = np.isfinite(samples).all(1), np.full(len(samples), np.nan)
        rarity[whole] = forest.rarity(samples[whole])
        scores = np.maximum(rarity - known.usual, 0) / (known.limit - known.usual)
        learn(forest, samples[scores < 1])
        names = self.watched
        if self.joint:
            names, scores = (*names, ALL_SENSORS), np.append(scores, self.joint.score(held[None, -WINDOW:]))
        self.latest = np.concatenate([scores[None], self.latest[:-1]])
        reported = ~np.isnan(scores) & [not self.roles.get(name, Role.MEASUREMENT).is_input for name in names]
        both = zip(names, scores.tolist(), np.nan_to_num(self.latest.min(0)).tolist(), reported, strict=True)
        return [WindowScore(name, self.closed, score, lasting) for name, score, lasting, scored in both if scored]

    def _grow(self) -> None:
        """A new forest for all sensors, if a newcomer has reported enough to join."""
        values, self.learning = self._recent(self.learning), 0
        roles = roles_of(History(self.period * np.arange(len(values)), self.names, values), ())
        angles = [name for name, role in roles.items() if role is Role.ANGLE]
        directions = {name: mean_direction(values[:, self.names.index(name)]) for name in angles}
        values = self._converted(values, self.names, roles, directions)
        patience = np.minimum(describe.gaps(values)[0], WINDOW)
        covered = np.isfinite(describe.hold(values, patience)).mean(0) >= LEAST_COVERAGE
        names = tuple(name for name, kept in zip(self.names, covered, strict=True) if kept)
        if set(names) <= set(self.watched):
            return
        values, patience = values[:, covered], patience[covered]
        held = describe.hold(values, patience)
        alike = describe.alike_sensors(held, [Sensor(name) for name in names])
        clean = describe.without_spikes(values, describe.spreads(held, alike), spared=describe.bursty(held, alike))
        held = describe.hold(clean, patience)
        if forest := fit_sensor_forest(held, describe.spreads(held, alike), alike, seed=0):
            self.watched, self.patience, self.forest = names, patience, forest
            self.roles, self.directions, self.joint = roles, directions, None
            if self.multivariate:
                with suppress(TrainingError):  # too few windows have readings
                    self.joint = multivariate.fit(sliding_window_view(held, WINDOW, 0)[::STRIDE].swapaxes(1, 2))
            self.latest = np.full((LASTING, len(names) + bool(self.joint)), np.nan)

    def _recent(self, count: int) -> np.ndarray:
        return np.array(self.rows[-count:]) if self.rows else np.empty((0, len(self.names)))

    def _columns(self, names: Sequence[str]) -> np.ndarray:
        column = {name: at for at, name in enumerate(self.names)}
        return np.array([column.get(name, -1) for name in names], int)

    def _rename(self, names: tuple[str, ...]) -> None:
        """Adds empty columns, or drops them."""
        if names != self.names:
            former, old = self._columns(names), self.names
            padded = np.pad(self._recent(len(self.rows)), ((0, 0), (0, 1)), constant_values=np.nan)
            self.names, self.rows = names, list(padded[:, former])
            self.waiting[:, 1] = self._columns(old)[self.waiting[:, 1].astype(int)]
