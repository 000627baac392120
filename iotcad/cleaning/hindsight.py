"""Judges a whole record: by the rules, the classifier on each part, the search for its faults, and slow drift."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iotcad.cleaning import calibrations, cross_fitting
from iotcad.cleaning.calibrations import Visit
from iotcad.cleaning.residuals import Site, as_models_see
from iotcad.cleaning.screening import may_have_rested, screen
from iotcad.cleaning.search import BRIDGED_ROWS, DOUBTFUL, Found, classifier_log_odds, search
from iotcad.cleaning.slow_drift import slow_drifts
from iotcad.cleaning.verdicts import Drafts
from iotcad.detect.classifier.faults import Thresholds
from iotcad.detect.findings.relations import device_numbers
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.tracker import RULE_CONFIDENCE
from iotcad.detect.records import LARGEST_READING, Estimate, History, Incident, Kind, Role, Sensor
from iotcad.train.audit import audit
from iotcad.train.roles import roles_of
from iotcad.train.settings import MIN_ROWS, TrainingSettings

IN_EVENT = 1 / 3  # of its rows; a fault that lies more in an event is sure only if the classifier suspects it too
SCORING_SHARE = 0.75  # of the time

Screened = tuple[int, Cause, np.ndarray]  # a column, and the rows that one rule has condemned


@dataclass(frozen=True)
class Judgement:
    incidents: list[Incident]  # without ids
    estimates: list[Estimate]  # for the rows of the faults
    judged: np.ndarray  # (rows, sensors), bool


def judge(
    record: History,
    sensors: Sequence[Sensor],
    visits: Sequence[Visit],
    settings: TrainingSettings,
    sensitivity: float,
    progress: Callable[[float, str], None],
) -> Judgement:
    """`sensors` are the record's columns. Raises TrainingError if no part of the record gives a model."""
    values, present = record.values.clip(-LARGEST_READING, LARGEST_READING), np.isfinite(record.values)
    for visit in visits:
        values[visit.start : visit.stop, visit.column], present[visit.start : visit.stop, visit.column] = np.nan, True
    record = replace(record, values=values)
    roles = roles_of(record, sensors)
    sensors = [replace(sensor, role=roles.get(sensor.name, Role.MEASUREMENT)) for sensor in sensors]
    seen = as_models_see(record, sensors, settings.period)
    drafts = Drafts(seen, sensors, roles, settings.period)
    inputs = np.array([bool(sensor.role and sensor.role.is_input) for sensor in sensors])
    drafts.add_dropouts(present | inputs)

    wrong, screened = _screened(seen, sensors, drafts)
    sound = replace(record, values=np.where(wrong, np.nan, values))
    scores = cross_fitting.score(
        sound, sensors, settings, sensitivity, lambda share: progress(SCORING_SHARE * share, "Scoring")
    )

    progress(SCORING_SHARE, "Placing the faults")
    site, estimates = Site(seen, wrong), []
    for column, cause, rows in screened:
        for own in np.split(rows, np.flatnonzero(np.diff(rows) > BRIDGED_ROWS) + 1):
            kind = Kind.UNDETERMINED if cause is Cause.FLAT_LINE and may_have_rested(site, column, own) else Kind.SDA
            drafts.add_screened(kind, column, cause, own)
    faults = search(site, scores.log_odds, np.flatnonzero(~inputs).tolist(), device_numbers(record.sensors, sensors))
    drifts = calibrations.drifts(
        seen, wrong, faults, [own for own in visits if record.sensors[own.column] not in roles]
    )
    for drift in drifts:
        drafts.add_drift(drift)
    in_event = drafts.add_events(scores, site.faulty)
    for found in calibrations.reconciled(faults, drifts, site, visits):
        cells = found.rows, found.column
        if in_event[cells].mean() > IN_EVENT and classifier_log_odds(scores.log_odds[cells]) < Thresholds.suspect:
            if not found.is_sure:
                continue
            found = replace(found, evidence=DOUBTFUL)
        drafts.add_found(found)
        if roles.get(record.sensors[found.column], Role.MEASUREMENT).is_level:
            estimates += _estimates(found, record)
    sound = replace(record, values=np.where(site.faulty, np.nan, values))
    for slow_drift in slow_drifts(sound, sensors, visits):
        drafts.add_slow_drift(slow_drift)
        estimates += slow_drift.estimates(sound)
    return Judgement(drafts.incidents(), estimates, scores.judged)


def _screened(record: History, sensors: Sequence[Sensor], drafts: Drafts) -> tuple[np.ndarray, list[Screened]]:
    """The readings of measurements that look wrong whatever their peers say, as (rows, sensors) and by their causes.

    A sensor that is broken throughout gets its verdict here.
    """
    wrong, screened = np.zeros(record.values.shape, bool), []
    measured = {column: sensor for column, sensor in enumerate(sensors) if sensor.role and sensor.role.is_level}
    heard = np.isfinite(record.values).sum(0) >= MIN_ROWS
    broken = audit(record, [sensor for column, sensor in measured.items() if heard[column]])
    for column, sensor in measured.items():
        if found := broken.get(sensor.name):
            cause, peak = Cause.ABSURD if found.absurd else Cause.NEVER_MOVED, found.reading - found.usual
            lead = Departure(cause, found.since, found.since, found.usual, 0.0, peak, found.reading)
            drafts.add(Kind.SDA, [column], np.arange(len(wrong)), lead, confidence=RULE_CONFIDENCE)
            wrong[:, column] = True
            continue
        for cause, rows in screen(record.times, record.values[:, column], sensor):
            screened += [(column, cause, rows)] if len(rows) else []
            wrong[rows, column] = True
    return wrong, screened


def _estimates(found: Found, record: History) -> list[Estimate]:
    name, band = record.sensors[found.column], found.band
    pairs = zip(record.times[found.rows].tolist(), found.virtual.tolist(), strict=True)
    return [Estimate(time, name, value, value - band, value + band) for time, value in pairs]
