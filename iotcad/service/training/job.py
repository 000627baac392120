"""One training, as the trainer process does it: read the history, train, and write a generation aside."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from iotcad.detect.incidents.normal import rebase
from iotcad.detect.models.model import Model
from iotcad.detect.records import Role, Sensor
from iotcad.errors import IotcadError, TrainingError
from iotcad.service import sections
from iotcad.service.slow import training as slow_training
from iotcad.service.training.schedule import Lineage
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import maintenance, verdicts
from iotcad.store.timeseries import history
from iotcad.train.settings import MIN_ROWS, Spread
from iotcad.train.shared import Shared

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Job:
    state: str
    sensors: tuple[Sensor, ...]
    start: float
    end: float
    partial: bool
    previous: int | None  # the generation that serves
    lineage: Lineage  # of the new generation; a full training fills in which sensors are learnable

    @classmethod
    def from_json(cls, text: str) -> Self:
        given = json.loads(text)
        sensors = tuple(map(_sensor, given["sensors"]))
        return cls(**given | {"sensors": sensors, "lineage": Lineage.from_json(given["lineage"])})


def _sensor(given: dict[str, Any]) -> Sensor:
    roles = {key: given[key] and Role(given[key]) for key in ("role", "declared_role")}
    given = given | roles | {"range": given["range"] and tuple(given["range"]), "peers": tuple(given["peers"])}
    return Sensor(**given)


def run_job(text: str, progress: Progress) -> Path:
    """For the trainer process."""
    return carry_out(Job.from_json(text), progress)


def carry_out(job: Job, progress: Progress, spread: Spread = map) -> Path:
    """Trains a section at a time. One whose history gives no model keeps its old one, or else stays without."""
    state, plan = Path(job.state), _plan(job)
    files, learnable, refusals, next_cluster = [], [], [], 1
    slow_files, learned = _serving_slow(job)
    slow_due = slow_training.applies(job.lineage.settings) and not (job.partial and slow_files)
    slow_models: list[Model | None] = []
    for done, (sensors, previous) in enumerate(plan):

        def report_progress(fraction: float, stage: str, done: int = done) -> None:
            progress((done + fraction) / len(plan), stage)

        learnable += _learnable(job, sensors)
        model = previous
        try:
            model = _train(job, sensors, previous, report_progress, spread)
        except TrainingError as refusal:
            refusals.append(refusal)
        if model:
            files.append(_sound_files(_numbered(model, next_cluster)))
            next_cluster += len(model.layout.clusters)
        if model and slow_due:
            with database.read(state) as db:
                slow_models.append(slow_training.train(db, sensors, model, job.end, learned, job.lineage.settings.seed))
    if len(refusals) == len(plan):
        raise refusals[0]
    lineage = job.lineage if job.partial else replace(job.lineage, learnable=tuple(learnable))
    slow_files = sections.to_files([_sound_files(model) for model in slow_models if model]) or slow_files
    prefixed = {slow_training.PREFIX + name: content for name, content in slow_files.items()}
    return generations.prepare(state, sections.to_files(files) | prefixed, {"lineage": asdict(lineage)})


def _serving_slow(job: Job) -> tuple[dict[str, bytes], float | None]:
    """The files of the slow scale that serves, and the time up to which it has learned."""

    def parse(files: sections.Files) -> tuple[dict[str, bytes], float | None]:
        own = slow_training.own_files(files)
        return own, sections.model_of(own, 0).until if own else None

    wanted = job.previous and slow_training.applies(job.lineage.settings)
    serving = wanted and generations.load(Path(job.state), parse, job.previous)
    return serving.model if serving else ({}, None)


def _plan(job: Job) -> list[tuple[list[Sensor], Model | None]]:
    """Each section's sensors, and the model to go on from. There is none if the serving generation is damaged."""
    number = job.previous if job.partial else None
    serving = number and generations.load(Path(job.state), lambda files: list(sections.models_of(files)), number)
    if not serving:
        return [(sensors, None) for sensors in sections.cut(job.sensors)]
    if len(serving.model) == 1 and len(job.sensors) <= sections.MOST_SENSORS:
        return [(list(job.sensors), serving.model[0])]
    watched = {sensor.name: sensor for sensor in job.sensors}
    return [([watched[name] for name in model.sensors if name in watched], model) for model in serving.model]


def _learnable(job: Job, sensors: Sequence[Sensor]) -> list[str]:
    if job.partial:
        return []
    with database.read(Path(job.state)) as db:
        span = job.start, job.end, job.lineage.settings.period
        return [it.name for it in sensors if history.covered(db, [it.name], *span) >= MIN_ROWS]


def _train(job: Job, sensors: Sequence[Sensor], previous: Model | None, progress: Progress, spread: Spread) -> Model:
    state, settings, ranges = Path(job.state), job.lineage.settings, {it.name: it.range for it in sensors}
    progress(0.0, "reading the history")
    with database.read(state) as db:
        rows = history.for_training(db, list(ranges), job.start, job.end, settings.period, ranges)
        calibrations = maintenance.shifts(db, settings.period, job.start, job.end)
        settled = calibrations + verdicts.settled(db, job.start, job.end + settings.period)
    rebase(rows, calibrations)
    accepted = [incident.ended_at or 0.0 for incident in settled]
    from iotcad.service.training.labels import learn_labels
    from iotcad.train.pipeline import train

    fleet, first = Shared.of(state), job.previous is None
    model = train(rows, sensors, settings, previous, previous is not None, progress, spread, fleet, audited=first)
    model = replace(model, accepted_until=max(accepted, default=0.0))
    return learn_labels(model, state, sensors, settings) if settings.judge else model


def _numbered(model: Model, first: int) -> Model:
    """With its clusters' ids from `first` on, so that no two sections share one."""
    clusters = tuple(replace(cluster, id=number) for number, cluster in enumerate(model.layout.clusters, first))
    return replace(model, layout=replace(model.layout, clusters=clusters))


def _sound_files(model: Model) -> dict[str, bytes]:
    files = model.to_files()
    try:
        Model.from_files(files)
    except IotcadError as error:
        raise IotcadError(f"the new model is unsound: {error}") from error
    return files
