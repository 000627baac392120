"""What a node says about itself: the heartbeat in the log, and one sentence for the journal and systemd."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.records import Sensor
from iotcad.ingest.records import SourceHealth
from iotcad.service.training.retraining import Retraining
from iotcad.store.records.node import LearningProgress, NodeStatus, PlannedTraining, SourceStatus
from iotcad.store.times import duration
from iotcad.text import listed


def of(retraining: Retraining, now: float, started_at: float) -> NodeStatus:
    node = retraining.node
    steps = np.sort(node.step_seconds)
    gauges = {"step_seconds": steps.mean(), "step_seconds_p99": steps[len(steps) * 99 // 100]} if len(steps) else {}
    new_sensors = retraining.new_sensor_progress(now)
    return NodeStatus(
        time=now,
        started_at=started_at,
        period=node.period,
        generation=node.generation,
        learning=retraining.learning,
        training=retraining.progress,
        next_training=_next_training(retraining, now, new_sensors),
        counters={"stored": node.store.added, "refused": node.store.refused, "dropped": node.store.dropped},
        gauges=gauges,
        warnings=(*node.warnings, *filter(None, [retraining.failure, node.store.problem])),
        new_sensors=new_sensors,
    )


def _next_training(
    retraining: Retraining, now: float, new_sensors: Mapping[str, LearningProgress]
) -> PlannedTraining | None:
    """The schedule assumes that every row will have readings. The first training comes at the pace of those that do."""
    planned, learning = retraining.expected(now, new_sensors), retraining.learning
    if retraining.running or not planned:
        return None
    if learning and learning.rows < learning.needed and planned.trigger == "first":
        return None if learning.seconds_left is None else replace(planned, time=now + learning.seconds_left)
    return planned


def sources(healths: Iterable[SourceHealth]) -> tuple[SourceStatus, ...]:
    return tuple(
        SourceStatus(
            it.source,
            it.driver,
            str(it.state),
            it.error or (f"last rejected: {it.last_rejected}" if it.last_rejected else ""),
            it.last_reading,
            {"readings": it.readings, "restarts": it.restarts, "throttled": it.throttled}
            | {"rejected": sum(it.rejected.values())}
            | {f"rejected: {reason}": count for reason, count in it.rejected.items()},
        )
        for it in healths
    )


def stray_peers(sensors: Sequence[Sensor]) -> str | None:
    """A warning if a `peers` hint names no other sensor, and so has no effect."""
    names = {it.name for it in sensors}
    stray = ((it.name, peer) for it in sensors for peer in it.peers if peer not in names or peer == it.name)
    return next((f"The `peers` of {name} list {peer!r}, which is no other sensor here" for name, peer in stray), None)


def slow_clocks(lags: Mapping[str, float]) -> str | None:
    """A warning about the sensors whose readings all come late, by the seconds that `lags` gives for each."""
    if not lags:
        return None
    return (
        f"The clock of {listed(list(lags))} is {duration(round(max(lags.values())))} slow, or the readings take that "
        "long to arrive. They are judged and stored at their time of arrival; set the device's clock, or its `timezone`"
    )


def sentence(status: NodeStatus, sensors: int) -> str:
    if status.generation:
        text = f"watching {sensors} sensors with model {status.generation}"
    elif status.training or not status.learning:
        text = f"learning from {sensors} sensors"
    else:
        learning, left = status.learning, status.learning.seconds_left
        rest = "waiting for readings" if left is None else f"about {duration(left)} to go"
        text = f"learning: {learning.rows} of {learning.needed} rows, {rest}; only plain faults are watched"
    if status.training:
        text += f"; {status.training.kind} training, {status.training.fraction:.0%} done"
    return text + (" (simulated)" if status.simulated else "")
