"""Random lives of a site, which must keep four rules.

1. A sensor that reports is judged.
2. A restart, a reload or a new model between any two rows changes no verdict.
3. Each incident ends, and its ending is true.
4. The verdicts do not depend on how the rows are cut into blocks, which is all that the daemon, `replay`, `evaluate`
   and `Detector` do differently.
"""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from iotcad.detect import scorer
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.incidents import recovery
from iotcad.detect.records import Ending, Fault, History, Kind, Sensor, Settings
from iotcad.detect.rules.checker import RuleChecker
from tests.plant import DAMP, HEAT, NAMES, PERIOD, TRAINED, model, readings

STEPS, CALM_ROWS = 22, 260
SETTINGS = Settings(PERIOD)


class Driver:
    """An engine and its log. It gets its rows in blocks of at most `block`."""

    def __init__(self, site, block):
        self.site, self.block, self.log = site, block, {}
        self.restart()

    def restart(self):
        stored = [replace(found, memo=json.loads(json.dumps(found.memo))) for found in self.log.values()]
        self.engine = Engine(SETTINGS, self.site.sensors(), stored, count(len(stored) + 1))
        self.engine.recall(self.site.rows(self.site.row - WARMUP_ROWS, self.site.row))
        self.read_labels()
        self.new_model()

    def new_model(self):
        self.engine.adopt(model(), 1, self.site.rows(self.site.row - WARMUP_ROWS, self.site.row))

    def reload(self):
        self.engine.configure(replace(SETTINGS, sensitivity=2), self.site.sensors())
        self.engine.configure(SETTINGS, self.site.sensors())

    def read_labels(self):
        self.engine.set_labels([], [self.log[number] for number in self.site.confirmed])

    def run(self, rows):
        for start in range(0, len(rows.times), self.block):
            block = slice(start, start + self.block)
            self.record(self.engine.run(rows.times[block], rows.values[block]).incidents)

    def record(self, incidents):
        self.log |= {incident.id: incident for incident in incidents}

    def verdicts(self):
        fields = ("id", "kind", "sensors", "fault", "started_at", "detected_at", "ended_at", "ending", "explanation")
        return [[getattr(self.log[number], field) for field in fields] for number in sorted(self.log)]


class Site:
    def __init__(self, seed):
        self.random, self.history, self.row = np.random.default_rng(seed), readings(), TRAINED
        self.columns = {name: column for column, name in enumerate(NAMES)}  # of the configured sensors
        self.offsets, self.silent, self.confirmed = {}, set(), set()
        self.reference, self.interrupted, self.in_pieces = Driver(self, 1000), Driver(self, 1000), Driver(self, 7)
        self.drivers = self.reference, self.interrupted, self.in_pieces

    def sensors(self):
        return [Sensor(name) for name in self.columns]

    def rows(self, start, stop):
        values = self.history.values[start:stop, list(self.columns.values())]
        return History(self.history.times[start:stop], tuple(self.columns), values)

    def open_incidents(self):
        return [incident for incident in self.reference.log.values() if incident.ended_at is None]

    def some(self, count=1):
        return self.random.permutation([name for name in (*HEAT, *DAMP) if name in self.columns])[:count].tolist()

    def live(self):
        steps = [self.spike, self.offset, self.silence, self.event, self.accept, self.label, self.change_sensors]
        for _ in range(STEPS):
            self.random.choice(steps, p=[0.15, 0.25, 0.2, 0.1, 0.1, 0.1, 0.1])()
            self.read(int(self.random.integers(1, 9)))
            self.random.choice([self.interrupted.restart, self.interrupted.reload, self.interrupted.new_model])()
            self.read(int(self.random.integers(1, 60)))
        self.offsets, self.silent = {}, set()
        self.read(CALM_ROWS)
        assert not self.open_incidents(), "rule 3"
        (probed,) = self.some()
        self.offsets[probed] = 1000
        self.read(16)
        assert any(probed in found.sensors and found.kind is Kind.SDA for found in self.open_incidents()), "rule 1"

    def read(self, count):
        span, before = slice(self.row, self.row + count), self.open_incidents()
        for name, offset in self.offsets.items():
            self.history.values[span, NAMES.index(name)] += offset
        self.history.values[span, [NAMES.index(name) for name in self.silent]] = np.nan
        for driver in self.drivers:
            driver.run(self.rows(span.start, span.stop))
        self.row += count
        assert self.interrupted.verdicts() == self.reference.verdicts(), "rule 2"
        assert self.in_pieces.verdicts() == self.reference.verdicts(), "rule 4"
        for found in self.open_incidents():
            waited_for = found.memo["departures"].keys() if found.fault is Fault.DROPOUT else set()
            assert waited_for <= self.silent, "rule 1"
        for found in (self.reference.log[incident.id] for incident in before if incident.fault is Fault.OFFSET):
            assert found.ending is not Ending.RECOVERED or found.sensors[0] not in self.offsets, "rule 3"

    def spike(self):
        self.history.values[self.row, NAMES.index(*self.some())] += 40

    def offset(self):
        """Starts one, or ends the one that there is."""
        self.offsets = {} if self.offsets else {self.some()[0]: 30}

    def silence(self):
        """Three sensors fall silent together, and return one at a time."""
        self.silent = set(sorted(self.silent)[1:]) if self.silent else set(self.some(3))

    def event(self):
        age = np.arange(60)
        self.history.values[self.row : self.row + 60, : len(HEAT)] += 5 * np.minimum(age / 6, 1 - age / 60)[:, None]

    def accept(self):
        for found in self.open_incidents():
            if found.fault is Fault.OFFSET and found.sensors[0] in self.offsets.keys() - self.silent:
                for driver in self.drivers:
                    driver.record(driver.engine.accept(found.id, self.history.times[self.row - 1]))
                self.history.values[self.row :, NAMES.index(found.sensors[0])] += self.offsets.pop(found.sensors[0])

    def label(self):
        self.confirmed |= set(list(self.reference.log)[-1:])
        for driver in self.drivers:
            driver.read_labels()

    def change_sensors(self):
        """Adds a sensor, renames one or removes one."""
        change, (name,) = self.random.choice(["add", "rename", "remove"]), self.some()
        column = NAMES.index("loner") if change == "add" else self.columns.pop(name)
        if change != "remove":
            self.columns[f"new{self.row}"] = NAMES.index("loner")
        if change != "add":
            self.history.values[self.row :, column] = np.nan
        for driver in self.drivers:
            driver.engine.configure(SETTINGS, self.sensors())
            driver.record(driver.engine.accept(0, 0))


@pytest.mark.parametrize("seed", range(4))
def test_a_random_life_keeps_the_rules(seed):
    site = Site(seed)
    site.live()
    assert len(site.reference.log) >= 5


def wait_for_all_to_return(monkeypatch):
    follow = RuleChecker._follow

    def broken(checker, current, time, values, modelled):
        if not np.isnan(values[[checker._column[name] for name in current.departures]]).any():
            follow(checker, current, time, values, modelled)

    monkeypatch.setattr(RuleChecker, "_follow", broken)


def forget_the_past_at_a_restart(monkeypatch):
    monkeypatch.setattr(Engine, "recall", lambda engine, recent: None)


def never_end_a_fault(monkeypatch):
    monkeypatch.setattr(recovery, "recovered_from_fault", lambda *_: [])


def look_ahead_in_a_block(monkeypatch):
    monkeypatch.setattr(scorer.Assessment, "at", property(lambda assessment: int(assessment.context.at[-1])))


@pytest.mark.parametrize(
    ("rule", "plant_bug"),
    [
        (1, wait_for_all_to_return),
        (2, forget_the_past_at_a_restart),
        (3, never_end_a_fault),
        (4, look_ahead_in_a_block),
    ],
)
def test_it_finds_a_planted_bug(monkeypatch, rule, plant_bug):
    plant_bug(monkeypatch)
    with pytest.raises(AssertionError, match=f"rule {rule}"):
        for seed in range(4):
            Site(seed).live()
