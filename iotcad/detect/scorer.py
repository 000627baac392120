"""Scores one row at a time with a trained model. Columns are the model's sensors, in its order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iotcad.detect import checks
from iotcad.detect.adaptive import AdaptiveLimits
from iotcad.detect.checks import bias, bounds, new_level
from iotcad.detect.checks.check import DEPTH, ROW, Cause, CheckInput
from iotcad.detect.checks.forecast_error import split, unexplained
from iotcad.detect.features import CHECKED
from iotcad.detect.forecast import Forecaster, RecentForecasts, forecast_errors
from iotcad.detect.gaussian import Conditional
from iotcad.detect.groups import Groups
from iotcad.detect.iforest.per_sensor import IsolationForestCheck
from iotcad.detect.model import Model
from iotcad.detect.virtual import Regression, can_contradict

DISTRUST_ROWS = 8  # for which a sensor that has jumped is nobody's predictor: until the consensus has decided on it

_CHECK_ROWS, _CHECK_STARTS = np.unique([ROW[check.cause] for check in checks.CHECKS], return_index=True)
_JUMP = [check.name for check in checks.CHECKS].index("jump")


class Involved(NamedTuple):
    """The sensors of the open incidents. Every array is (sensors,), bool."""

    blamed: np.ndarray  # in an SDA
    untrusted: np.ndarray  # in an SDA or an UNDETERMINED, and so nobody's predictor
    voteless: np.ndarray  # in an SDA that can no longer prove to be an event
    in_event: np.ndarray
    abnormal: np.ndarray  # in an incident that training would not learn
    any: np.ndarray


@dataclass(frozen=True)
class Scores:
    """One row's results. Every array is (sensors,) but the first and the last."""

    by_cause: np.ndarray  # (causes, sensors); 1 is the limit
    estimate: np.ndarray  # the virtual sensor's level
    band: np.ndarray  # how far from it a healthy sensor may lastingly lie
    change: np.ndarray  # since the last row, as the virtual sensor predicts it
    errors: np.ndarray  # (horizons, sensors): of the forecasts that were made for this row


class Scorer:
    def __init__(self, model: Model, sensitivity: float) -> None:
        self.model, self.groups, count = model, Groups(model.layout), len(model.sensors)
        self.column = {name: index for index, name in enumerate(model.sensors)}
        self._forecasts = RecentForecasts(Forecaster(model.graph, model.weights, self.groups), model.scaling)
        self._gaussians = Conditional(model.gaussians, self.groups)
        self._levels = Regression(model.virtual.predictors, model.virtual.levels)
        self._changes = Regression(model.virtual.predictors, model.virtual.changes)
        self._isolation_forest = IsolationForestCheck(model.sensor_forest) if model.sensor_forest else None
        self._predictable = can_contradict(
            model.virtual.level_skill, model.virtual.change_skill, model.statistics.bursty
        )
        self._floor = bounds.floor(model.statistics)
        self.ranges = new_level.OrdinaryRanges(model.statistics, model.period)
        self.readings = np.full((DEPTH, count), np.nan)  # the latest first, less `shift`
        self.residuals = self.readings.copy()
        self.predicted = np.zeros((DEPTH, count))
        self.unchanged = np.zeros(count, int)
        self.outlier = np.full(count, np.nan)  # the latest reading outside its bounds
        self.shift = np.zeros(count)  # offsets that the operator has accepted since the training
        self._bias_rows = np.zeros(count)
        self._age = np.zeros(count)
        self._since_jump = np.full(count, DEPTH)
        self._limits = AdaptiveLimits(model.limits)
        self.set_sensitivity(sensitivity)

    def set_sensitivity(self, sensitivity: float) -> None:
        self._sensitivity, self._band = sensitivity, self.model.limits.band(sensitivity)
        self._limits.set_sensitivity(sensitivity)

    def mask(self, names: Iterable[str]) -> np.ndarray:
        found = np.zeros(len(self.column), bool)
        found[[self.column[name] for name in names if name in self.column]] = True
        return found

    def score(self, time: float, values: np.ndarray, involved: Involved) -> Scores:
        """`values` is NaN where no reading came."""
        model, by_cause = self.model, np.zeros((len(ROW), len(values)))
        values = values - self.shift
        if (impossible := values < self._floor).any():
            by_cause[ROW[Cause.RANGE]] = bounds.ERROR_CODE_SCORE * impossible
            self.outlier[impossible], values[impossible] = values[impossible], np.nan
        now = self._hold(values)
        step = now - self.readings[1]
        down, up = self._limits.trained[:, _JUMP]
        self._since_jump = (self._since_jump + 1) * ~((step > up) | (step < -down))
        trusted = np.isfinite(now) & ~involved.untrusted & (self._since_jump > DISTRUST_ROWS)

        self._levels.use(trusted)
        self._changes.use(trusted)
        offset, band = self._levels.interval(np.where(trusted, now - model.virtual.mean, 0), self._band)
        estimate = model.virtual.mean + offset
        change = self._changes.predict(np.where(np.isfinite(step), step, 0))
        self.residuals = _pushed(self.residuals, (now - estimate) * self._band / band)
        self.predicted = _pushed(self.predicted, self.predicted[0] + change)

        due = self._forecasts.step(time, np.where(trusted, now, np.nan), self.readings)
        errors, widths = forecast_errors(now, self.readings[CHECKED], due)
        expected = self._gaussians.predict(np.where(trusted, errors, np.nan))

        past = self.readings, self.predicted, self.residuals, self.unchanged
        sizes = checks.measure(CheckInput(model.statistics, *past, split(errors, widths, *expected)))
        by_cause[_CHECK_ROWS] = np.maximum.reduceat(self._limits.scores(sizes, involved.abnormal), _CHECK_STARTS)
        if (novelty := self.ranges.scores(self.readings, self._sensitivity)).any():
            away = now - model.virtual.mean
            contradicted = np.fmax(unexplained(away, offset) / (away + 1e-30), 0) * self._predictable
            rows = new_level.CAUSE_ROWS
            by_cause[rows] = np.maximum(by_cause[rows], new_level.by_cause(novelty, contradicted))
        self.ranges.follow(self.readings, involved.abnormal)
        self._bias_rows = bias.cusum(self._bias_rows, now - estimate, band) * ~involved.blamed
        by_cause[ROW[Cause.BIAS]] = self._bias_rows / bias.ROWS
        if self._isolation_forest:
            by_cause[ROW[Cause.ISOLATION_FOREST]] = self._isolation_forest.see(self.readings, involved.any)
        return Scores(by_cause, estimate + self.shift, band, change, errors)

    def carry_on(self, before: "Scorer | None", involved: Involved) -> None:
        """After the warm-up: takes the latest levels as ordinary, and goes on with the last model's running state."""
        self.ranges.include(self.readings, ~involved.any)
        if before:
            names = before.column.keys() & self.column.keys()
            new, old = ([it.column[name] for name in names] for it in (self, before))
            self._bias_rows[new], self._limits.peak[:, new] = before._bias_rows[old], before._limits.peak[:, old]

    def skip(self, rows: int) -> None:
        """Passes over rows that the node missed."""
        self._age += rows
        self._forecasts.skip(rows)
        for past in (self.readings, self.residuals):
            past[rows:], past[:rows] = past[:-rows].copy(), np.nan
        self.predicted = self.predicted[np.maximum(np.arange(DEPTH) - rows, 0)]
        if rows < DEPTH:
            self.readings[:rows] = np.where(self._age <= self.model.statistics.hold, self.readings[rows], np.nan)

    def predict_without(self, untrusted: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        """What these columns of `predicted` would hold had the `untrusted` sensors not been predictors."""
        known = np.isfinite(self.readings[0]) & ~untrusted
        changes = self._changes.predict_from(known, self.readings[:-1] - self.readings[1:], columns)
        return np.concatenate([np.zeros_like(changes[:1]), -changes.cumsum(0)])

    def forget(self, sensors: np.ndarray) -> None:
        """Drops these sensors' past, so that a return is not a second incident."""
        self.readings[1:, sensors] = np.nan
        self._forecasts.forget(sensors)
        self._bias_rows[sensors] = np.minimum(self._bias_rows[sensors], bias.ROWS / 2)

    def drop(self, sensors: np.ndarray) -> None:
        """The last readings of these sensors, which have left the config, stand in no longer."""
        self.readings[:, sensors] = np.nan

    def accept(self, shifts: Mapping[str, float]) -> None:
        """Takes these offsets as normal, until a model comes that has learned them."""
        for name in shifts.keys() & self.column.keys():
            self.shift[self.column[name]] += shifts[name]
            self.readings[:, self.column[name]] -= shifts[name]
            if self._isolation_forest:
                self._isolation_forest.accepted[self.column[name]] = True

    def _hold(self, values: np.ndarray) -> np.ndarray:
        """Stores the row, in which a recent reading stands in for a missing one."""
        missing = np.isnan(values)
        self._age = (self._age + 1) * missing
        now = np.where(missing & (self._age <= self.model.statistics.hold), self.readings[0], values)
        self.unchanged = (self.unchanged + 1) * (now == self.readings[0])
        self.readings = _pushed(self.readings, now)
        return now


def _pushed(past: np.ndarray, latest: np.ndarray) -> np.ndarray:
    return np.concatenate([latest[None], past[:-1]])
