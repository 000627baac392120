"""Compares alarms with the truth. An alarm counts from the row on which it was raised, never from earlier."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from iotcad.detect.records import Kind
from iotcad.evaluate import lasting
from iotcad.evaluate.planting import EVENT, Planted
from iotcad.evaluate.run import Alarm

GRACE_ROWS = 12  # in which to notice an incident that is shorter than that


@dataclass(frozen=True)
class PlantedOutcome:
    shape: str
    delay: int | None  # rows; None if it was missed
    told_apart: bool  # an event as an EA; a fault as an SDA on that sensor alone
    named: bool


@dataclass(frozen=True)
class Catch:
    planted: int
    caught: int
    told_apart: int
    named: int
    median_delay_rows: float | None


@dataclass(frozen=True)
class RowScore:
    """Against a label on every row."""

    precision: float
    recall: float
    f1: float
    false_alarm_rate: float  # of the normal rows
    incidents: int
    caught: int
    median_delay_rows: float | None
    mean_delay_share: float  # of an incident's length; one that is missed counts as 1
    false_alarms: int  # those that touch no labelled row


def outcome(planted: Planted, alarms: Sequence[Alarm]) -> PlantedOutcome:
    deadline = max(planted.end, planted.start + GRACE_ROWS)
    hits = [alarm for alarm in alarms if planted.start <= alarm.raised < deadline and alarm.sensors & planted.sensors]
    if not hits:
        return PlantedOutcome(planted.shape, None, False, False)
    hit = min(hits, key=lambda alarm: alarm.raised)
    right = hit.kind == Kind.EA if planted.shape == EVENT else hit.kind == Kind.SDA and hit.sensors == planted.sensors
    named = (hit.fault or EVENT) == lasting.NAMES.get(planted.shape, planted.shape)
    return PlantedOutcome(planted.shape, hit.raised - planted.start, right, right and named)


def catch(outcomes: Sequence[PlantedOutcome]) -> Catch:
    delays = [one.delay for one in outcomes if one.delay is not None]
    right, named = sum(one.told_apart for one in outcomes), sum(one.named for one in outcomes)
    return Catch(len(outcomes), len(delays), right, named, median(delays) if delays else None)


def score_rows(labels: np.ndarray, alarms: Sequence[Alarm], first: int) -> RowScore:
    """`labels` is (rows,), bool; those from `first` on are scored. A row counts as called while an alarm is open."""
    called = np.zeros(len(labels), bool)
    for alarm in alarms:
        called[alarm.raised : alarm.ended] = True
    unlabelled = sum(not labels[alarm.raised : alarm.ended + 1].any() for alarm in alarms)
    called, labels = called[first:], labels[first:]
    spans = np.flatnonzero(np.diff(labels, prepend=False, append=False)).reshape(-1, 2)
    delays = [int(called[a:b].argmax()) if called[a:b].any() else None for a, b in spans]
    shares = [1.0 if delay is None else delay / (b - a) for delay, (a, b) in zip(delays, spans, strict=True)]
    caught, right = [delay for delay in delays if delay is not None], int((called & labels).sum())
    return RowScore(
        precision=right / max(1, int(called.sum())),
        recall=right / max(1, int(labels.sum())),
        f1=2 * right / max(1, int(called.sum() + labels.sum())),
        false_alarm_rate=int((called & ~labels).sum()) / max(1, int((~labels).sum())),
        incidents=len(spans),
        caught=len(caught),
        median_delay_rows=median(caught) if caught else None,
        mean_delay_share=float(np.mean(shares)) if shares else 0.0,
        false_alarms=unlabelled,
    )
