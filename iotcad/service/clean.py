"""A recording, judged in hindsight. It leaves a state folder as a replay does."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.cleaning.calibrations import Visit
from iotcad.cleaning.cross_fitting import TRAINING_ROWS
from iotcad.cleaning.hindsight import judge
from iotcad.cleaning.stretches import runs
from iotcad.config import Config
from iotcad.detect.records import History, Incident, Sensor, Step
from iotcad.errors import TrainingError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.recording import Recording
from iotcad.service import sections
from iotcad.service.replay import Report, period_of
from iotcad.service.sections import Outline
from iotcad.service.training import job, window
from iotcad.service.training.schedule import FULL, Lineage, Policy
from iotcad.service.transfer import maintenance_log
from iotcad.store import generations
from iotcad.store.db.database import Db
from iotcad.store.records import maintenance, node, provenance, scored_spans
from iotcad.store.times import duration
from iotcad.store.timeseries import drift, readings
from iotcad.store.timeseries.history import SLACK
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.visits import Directory
from iotcad.store.writing.writer import Writer
from iotcad.train.settings import MIN_ROWS

LEAST_ROWS = 3 * MIN_ROWS // 2  # so that two thirds of them make a history
JUDGING_SHARE = 0.85  # of the time


@dataclass(frozen=True)
class Summary:
    period: float
    rows: int
    incidents: list[Incident]


def clean(
    recording: Recording,
    state: Path,
    config: Config,
    checksums: Mapping[str, str],
    visits: Path | None = None,
    options: Options = Options(),  # noqa: B008
    report: Report = lambda fraction, stage: None,
) -> Summary:
    """`checksums` has the SHA-256 of each input. `visits` is a maintenance log, and `options` the reader's."""
    period, sensors = period_of(recording, config), [config.recorded(sensor) for sensor in recording.sensors]
    record, policy = recording.history(period, config.roles(recording.sensors)), Policy.of(config, period)
    if (rows := int(np.isfinite(record.values).any(1).sum())) < LEAST_ROWS:
        raise UsageError(
            f"the record has {rows} rows of {duration(period)} with readings, and cleaning needs {LEAST_ROWS}"
        )
    with Writer(state, role="replay") as store:
        if node.last_status(store.db) or readings.last_time(store.db) is not None:
            raise UsageError(f"{store.folder} holds readings already; give --state a new folder")
        store.set_sensors(sensors)
        store.commit()
        dates = Options(timezone=options.timezone, day_first=options.day_first)
        for visit in maintenance_log.read(visits, Directory(store.db), dates) if visits else ():
            with store.db:
                maintenance.add(store.db, **visit)
        incidents = _judge(store, record, sensors, policy, config.sensitivity, report)
        for times, index, values in recording.batches():
            store.add_readings(Batch(recording.names, index, times, values))
        store.set_note("sensitivity", config.sensitivity)
        store.set_note(provenance.NOTE, asdict(_provenance(config, period, sensors, checksums, options)))
        store.commit()
        report(JUDGING_SHARE, "Training on the cleaned record")
        end = float(record.times[-1])
        generation = _train(store, sensors, policy, config.sensitivity, end)
        store.set_status(node.NodeStatus(end, recording.start, period, generation, counters={"stored": store.added}))
        store.stage("health", drift.refresh)
    return Summary(period, len(record.times), incidents)


def _judge(
    store: Writer, record: History, sensors: Sequence[Sensor], policy: Policy, sensitivity: float, report: Report
) -> list[Incident]:
    """Stages the verdicts, their estimates, and the times that were judged."""
    settings, plan = replace(policy.settings, method="default", iforest=False), sections.cut(sensors)
    incidents, judged = [], {}
    for done, section in enumerate(plan):
        names = tuple(sensor.name for sensor in section)
        own = History(record.times, names, record.values[:, [record.sensors.index(name) for name in names]])

        def progress(share: float, stage: str, done: int = done) -> None:
            report(JUDGING_SHARE * (done + share) / len(plan), stage)

        found = judge(own, section, _visits(store.db, own), settings, sensitivity, progress)
        store.add_step(Step([], found.estimates))
        incidents += found.incidents
        for name, rows in zip(names, found.judged.T, strict=True):
            judged[name] = [[own.times[start] - policy.period, own.times[stop - 1]] for start, stop in runs(rows)]
    incidents.sort(key=lambda incident: incident.started_at)
    incidents = [replace(incident, id=number) for number, incident in enumerate(incidents, 1)]
    store.add_incidents(incidents)
    store.set_note(scored_spans.NOTE, {name: spans for name, spans in judged.items() if spans})
    return incidents


def _visits(db: Db, record: History) -> list[Visit]:
    found = []
    for own in maintenance.windows(db):
        start, last = np.searchsorted(record.times, [own.start - SLACK, own.end - SLACK]).tolist()
        if own.sensor in record.sensors:
            stop = min(last + (own.end >= record.times[0]), len(record.times))
            found.append(Visit(record.sensors.index(own.sensor), start, stop, own.calibrated))
    return found


def _train(store: Writer, sensors: Sequence[Sensor], policy: Policy, sensitivity: float, end: float) -> int | None:
    """The model that the folder keeps, trained as a node's is: on the latest history, without the faults."""
    names, began = tuple(sensor.name for sensor in sensors), time.monotonic()
    policy = replace(policy, history=min(policy.history, TRAINING_ROWS * policy.period))
    history, training = window.usable(store.db, names, end, policy, MIN_ROWS), store.start_training(end, FULL, "clean")
    lineage = Lineage(policy.settings, end, end, history.rows, names, ())
    order = job.Job(str(store.folder), tuple(sensors), history.start, history.end, False, None, lineage)
    try:
        number = generations.publish(store.folder, job.carry_out(order, lambda share, stage: None))
    except TrainingError as refusal:
        store.save_training(replace(training, outcome="failed", detail=str(refusal)))
        return None
    outline = Outline.of(generations.read(store.folder, number)[0], sensitivity)
    store.set_layout(outline.layouts, number)
    store.set_coverage(outline.coverage)
    seconds = time.monotonic() - began
    store.save_training(replace(training, outcome="ok", seconds=seconds, model=number, report=outline.report))
    return number


def _provenance(
    config: Config, period: float, sensors: Sequence[Sensor], checksums: Mapping[str, str], options: Options
) -> provenance.Provenance:
    model = config.model.model_dump(mode="json", exclude_defaults=True)
    settings: dict[str, Any] = {"period": duration(period), "sensitivity": config.sensitivity}
    settings |= {f"model.{key}": value for key, value in model.items()}
    for sensor in sensors:
        hints = {key: value for key, value in asdict(sensor).items() if key != "name" and value not in (None, ())}
        if hints.keys() - {"unit"}:
            settings[f"sensors.{sensor.name}"] = ", ".join(f"{key}: {value}" for key, value in hints.items())
    given = {key: value for key, value in asdict(options).items() if value != getattr(Options(), key)}
    settings |= {f"--{key.replace('_', '-')}": value for key, value in given.items()}
    return provenance.Provenance(version("iotcad"), settings, list(checksums.items()))
