"""The health of every measurement of a history.

>>> from iotcad.detect.records import History, Sensor
>>> hours, noise = np.arange(24 * 60), np.random.default_rng(0).normal(0, 0.05, (24 * 60, 3))
>>> values = np.sin(hours / 9)[:, None] + noise
>>> values[:, 2] += np.maximum(hours / 24 - 30, 0) / 30
>>> worst = assess(History(hours * 3600.0, ("a", "b", "c"), values), [Sensor(name) for name in "abc"])[0]
>>> worst.sensor, str(worst.advice), round(worst.bias, 1)
('c', 'recalibrate', 1.0)
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from itertools import groupby

import numpy as np

from iotcad.detect.health import advice
from iotcad.detect.health.days import HOURS, hour_numbers, hourly
from iotcad.detect.health.estimate import margins, trend_length
from iotcad.detect.health.records import DAY, HOUR, Advice, Curve, Health, HealthSettings, Visit
from iotcad.detect.health.site import Site
from iotcad.detect.models.roles import Conversion
from iotcad.detect.records import LARGEST_READING, Fault, History, Role, Sensor
from iotcad.detect.rules.bounds import allowed

DEFAULTS = HealthSettings()


def assess(
    history: History,
    sensors: Sequence[Sensor],
    roles: Mapping[str, Role] | None = None,
    visits: Sequence[Visit] = (),
    faults: Mapping[str, Fault] | None = None,
    settings: HealthSettings = DEFAULTS,
) -> list[Health]:
    """A record for each measurement, the worst first, as of the history's last row.

    The rows may have any spacing. `roles` has the inferred roles, for the sensors that were given none. `faults` has
    the sensors that are in an open fault; they predict no other.
    """
    hints, faults = {sensor.name: sensor for sensor in sensors}, faults or {}
    ordered = [hints.get(name, Sensor(name)) for name in history.sensors]
    given = [sensor.role or sensor.declared_role or (roles or {}).get(sensor.name) for sensor in ordered]
    role_of = [role or Role.MEASUREMENT for role in given]
    column = {name: place for place, name in enumerate(history.sensors)}
    hours = _whole_days(hourly(history))
    visits = [
        visit for visit in visits if visit.sensor in column and len(hours.times) and visit.start <= hours.times[-1]
    ]
    measured = [place for place, role in enumerate(role_of) if role is Role.MEASUREMENT]
    site = Site(
        _comparable(hours, ordered, role_of, visits),
        measured,
        {place for place, role in enumerate(role_of) if role is Role.REFERENCE},
        {place: {column[name] for name in ordered[place].peers if name in column} for place in measured},
        settings,
    )
    broken = {column[name] for name in faults if name in column and faults[name] in advice.BEYOND_CALIBRATION}
    steps = _follow_visits(site, hours, visits)
    drifted = site.drifted(range(site.days), broken)
    # A peer that has been repaired lately would still bend the trend, so it serves only where no other can.
    earlier = range(site.days - trend_length(site.days, settings) + 1)
    doubted = drifted | site.drifted(earlier, broken) if earlier else drifted
    found = []
    for place in measured:
        sensor = ordered[place]
        own = [visit for visit in visits if visit.sensor == sensor.name]
        health = _health(site, hours, sensor, place, doubted, own)
        if health.bias is None:
            health = _health(site, hours, sensor, place, drifted, own)
        health = replace(health, steps=steps.get(sensor.name, {}))
        if place in broken:
            reason = f"It has an open fault that no calibration cures: {faults[sensor.name]}."
            health = replace(health, advice=Advice.REPLACE, reason=reason)
        found.append(health)
    return sorted(found, key=advice.rank)


def _whole_days(hours: History) -> History:
    """Padded at the start, so that the last day ends with the last hour."""
    if not (missing := -len(hours.times) % HOURS):
        return hours
    times = hours.times[0] + HOUR * np.arange(-missing, len(hours.times))
    return History(times, hours.sensors, np.pad(hours.values, ((missing, 0), (0, 0)), constant_values=np.nan))


def _comparable(
    hours: History, sensors: Sequence[Sensor], roles: Sequence[Role], visits: Sequence[Visit]
) -> np.ndarray:
    """The values as the models see them, without those of visits, impossible ones, and angles, which have no mean."""
    values = hours.values.astype(float)
    for place, sensor in enumerate(sensors):
        low, high = allowed(sensor) or (-LARGEST_READING, LARGEST_READING)
        values[(values[:, place] < low) | (values[:, place] > high) | (roles[place] is Role.ANGLE), place] = np.nan
    converted = {name: role for name, role in zip(hours.sensors, roles, strict=True) if role is not Role.ANGLE}
    conversion = Conversion(converted, {}, HOUR)
    conversion.align(sensors)
    values = conversion(0, values)
    for visit in visits:
        first, after = _hours_of(visit, hours)
        values[first:after, hours.sensors.index(visit.sensor)] = np.nan
    return values


def _hours_of(visit: Visit, hours: History) -> tuple[int, int]:
    """The places of the first hour of a visit, and of the first one after it."""
    first, last = hour_numbers(np.array([visit.start, visit.end])) - round(hours.times[0] / HOUR)
    return max(int(first), 0), max(int(last) + 1, 0)


def _day_after(visit: Visit, hours: History) -> int:
    """The first day that lies mostly after a visit, so that its median shows the new level."""
    return (_hours_of(visit, hours)[1] + HOURS // 2) // HOURS


def _follow_visits(site: Site, hours: History, visits: Sequence[Visit]) -> dict[str, dict[float, float]]:
    """Returns the step across each visit. A calibrated sensor is corrected so that its bias restarts from 0 there."""
    steps: dict[str, dict[float, float]] = {}
    length = site.settings.present_days
    for day, group in groupby(sorted(visits, key=lambda visit: visit.end), lambda visit: _day_after(visit, hours)):
        if not 0 < day < site.days:
            continue
        together = {hours.sensors.index(visit.sensor): visit for visit in group}
        after = range(day, min(day + length, site.days))
        drifted = site.drifted(after, set())
        for place in sorted(together.keys() & site.baselines.keys(), key=lambda place: place not in drifted):
            visit = together[place]
            first_hour, next_hour = _hours_of(visit, hours)
            before = range((first_hour + HOURS // 2) // HOURS)
            # The sensors of one visit may all have moved, so others are the better witnesses if there are any.
            for distrusted in (drifted | together.keys(), drifted):
                new, old = site.estimate(place, distrusted, after), site.estimate(place, distrusted, before)
                if new:
                    break
            if new and old:
                steps.setdefault(visit.sensor, {})[visit.start] = new.bias - old.bias
            if new and visit.calibrated:
                site.correct(place, next_hour, new.bias)
    return steps


def _health(
    site: Site, hours: History, sensor: Sensor, place: int, drifted: Set[int], visits: Sequence[Visit]
) -> Health:
    settings = site.settings
    if len(site.days_heard(place)) < settings.least_days:
        return Health(sensor.name, Advice.CANNOT_TELL, f"It needs {settings.least_days} days of readings.")
    days = range(max((_day_after(visit, hours) for visit in visits), default=0), site.days)
    if not days:
        return Health(sensor.name, Advice.CANNOT_TELL, "It has had too few readings since its last maintenance.")
    comparison = site.compare(place, drifted, days) if place in site.baselines else None
    if not comparison:
        return Health(sensor.name, Advice.CANNOT_TELL, "No sound sensor can predict its readings.")
    if not (found := site.estimate(place, drifted, days)):
        return Health(sensor.name, Advice.CANNOT_TELL, "It has had no readings lately.")
    middles, baseline = hours.times[HOURS // 2 - 1 :: HOURS], site.baselines[place].days
    due = advice.due(found, sensor.tolerance, float(hours.times[-1]), settings)
    return Health(
        sensor.name,
        *advice.advise(found, sensor.tolerance, due is not None),
        bias=found.bias,
        bias_low=found.bias - found.margin,
        bias_high=found.bias + found.margin,
        trend=found.trend,
        due=due,
        peers=tuple(hours.sensors[peer] for peer in comparison.peers),
        baseline=(float(middles[baseline[0]] - DAY / 2), float(middles[baseline[-1]] + DAY / 2)),
        curve=Curve(middles, comparison.residual, margins(comparison, baseline, 0.0, settings)),
    )
