"""What the classifiers learn from: the operator's labels in the log, and a labelled recording. Runs in the trainer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from iotcad.detect.models.model import Model
from iotcad.detect.records import History, Sensor
from iotcad.errors import IotcadError
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.store.db import database
from iotcad.store.records import verdicts
from iotcad.train.cluster_tests import with_labelled_test
from iotcad.train.finding_filter import LabelledFinding, label_findings, with_finding_classifier
from iotcad.train.settings import TrainingSettings

MOST_LABELS = 2000  # from the log, the latest
MOST_ROWS = 200_000  # of a labelled file, which every training scores anew
LABEL_COLUMNS = ("label", "anomaly")


def learn_labels(model: Model, state: Path, sensors: Sequence[Sensor], settings: TrainingSettings) -> Model:
    """A labelled file that cannot be used is named in the model's note: it must not cost the node its retrain."""
    with database.read(state) as db:
        labelled = verdicts.find(db, only_labelled=True, limit=MOST_LABELS)
    findings = [
        LabelledFinding(verdict.incident.memo["errors"], verdict.label is not verdicts.Label.FALSE_ALARM)
        for verdict in labelled
        if "errors" in verdict.incident.memo
    ]
    of_file = ""
    if settings.labelled_file:
        try:
            rows, anomalous = read_labelled(Path(settings.labelled_file), model.period, sensors)
            known = [sensor for sensor in sensors if sensor.name in rows.sensors]
            findings += label_findings(model, rows, anomalous, known, settings.sensitivity)
            model = with_labelled_test(model, rows, anomalous, settings)
            of_file = f"; the {settings.judge} detector learned from {anomalous.sum()} anomalous rows"
        except IotcadError as error:
            of_file = f"; model.labelled_file gave no detector: {error}"
    model = with_finding_classifier(model, findings, settings)
    return replace(model, note=model.note + of_file)


def read_labelled(path: Path, period: float, sensors: Sequence[Sensor]) -> tuple[History, np.ndarray]:
    """The readings of those sensors that the file has, and (rows,), bool: which rows are anomalous."""
    with read([path], Options(keep=LABEL_COLUMNS)) as recording:
        if recording.end - recording.start > MOST_ROWS * period:
            raise IotcadError(f"{path}: it spans more than {MOST_ROWS:,} periods")
        rows = recording.history(period)
    labels = [column for column, name in enumerate(rows.sensors) if name.casefold() in LABEL_COLUMNS]
    known = [sensor for sensor in sensors if sensor.name in rows.sensors]
    if not labels:
        raise IotcadError(f"{path}: it has no column named {' or '.join(LABEL_COLUMNS)}")
    if not known:
        raise IotcadError(f"{path}: it has none of this node's sensors, such as {sensors[0].name}")
    names = tuple(sensor.name for sensor in known)
    readings = History(rows.times, names, rows.values[:, [rows.sensors.index(name) for name in names]])
    return readings, np.any(rows.values[:, labels] > 0, axis=1)
