"""Turns a trial into labelled examples, with the features that a node would compute.

A node's tracker marks the faults that it has found. Here the planted faults are marked in its place, a little late.
Some are never marked and some healthy sensors are, so that a mark is no evidence of a fault.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from iotcad.detect.features.buffer import RowBuffer
from iotcad.detect.features.extractor import Extractor, scored_rows, table
from iotcad.detect.features.peaks import BLOCK_ROWS, BLOCKS
from iotcad.detect.features.signals import STRIDE
from iotcad.detect.features.spans import FOREVER, Mark, Span
from iotcad.detect.findings.relations import device_numbers
from pretraining.sites import Site, log_uniform
from pretraining.trials import Trial, trials

CHUNK_ROWS = 256
FOUND_SHARE = 0.85  # of the faults, that are marked
MISTAKES_PER_SENSOR = 0.3  # marks on healthy sensors
LATE_ROWS = 12  # after a fault is clear, until it is marked; and after it is over, until the sensor counts as healthy
ENDING_ROWS = 48  # after a fault is over, until its incident has ended
EXAMPLES_PER_FAULT = 20
EARLY_ROWS = 24  # the first clear rows of a fault matter most, and are all kept
# A healthy row is kept with the share beside the largest of these bounds that any of its SURPRISES reaches.
HEALTHY_SHARES = {0.0: 0.006, 1.0: 0.03, 1.6: 0.15, 3.0: 0.3}
SURPRISES = (
    "change residual: residual 1",
    "change residual: residual 16",
    "change residual: residual 64",
    "level residual: level 64",
    "level residual: median 256 / earlier peak",
    "roughness: roughness 16",
    "flat line: flat / longest rest",
    "jumps: jump 16",
)


class Examples(NamedTuple):
    names: np.ndarray  # of the features
    features: np.ndarray  # (examples, features)
    faulty: np.ndarray  # (examples,), bool
    weights: np.ndarray  # how many rows each stands for
    in_event: np.ndarray  # bool
    episode: np.ndarray  # equal for the examples of one fault, or of one healthy sensor in a trial


def examples(trial: Trial, random: np.random.Generator) -> Examples:
    model, values = trial.model, trial.history.values
    origin = round(trial.history.times[0] / model.period)
    extractor, buffer = Extractor(model, device_numbers(model.sensors, trial.sensors)), RowBuffer(model, trial.sensors)
    fault_share, healthy = _labels(trial)
    episode = np.broadcast_to(random.integers(2**62, size=values.shape[1]), values.shape).copy()
    for fault in trial.faults:
        episode[fault.clear[fault.clear < len(values)], fault.column] = random.integers(2**62)
    after_event = maximum_filter1d(trial.in_event, ENDING_ROWS + 1, axis=0, origin=ENDING_ROWS // 2)
    marks, parts = _marks(trial, random), []
    warm = max(trial.first_test_row - BLOCKS * BLOCK_ROWS, 0)
    buffer.extend(origin, values[: warm + 1])
    edges = [warm + 1, *range(trial.first_test_row, len(values) - STRIDE, CHUNK_ROWS), len(values)]
    for start, stop in pairwise(edges):
        buffer.extend(origin + start, values[start:stop])
        numbers = scored_rows(origin + start, origin + stop - 1)
        context = extractor.context(
            buffer.rows, numbers, [mark.span(start, origin) for mark in marks if mark.at < start]
        )
        if start < trial.first_test_row:
            continue
        features, rows = table(context), numbers - origin
        surprise = features.values[..., [features.names.index(name) for name in SURPRISES]].max(-1)
        share = np.array(list(HEALTHY_SHARES.values()))[np.digitize(surprise, list(HEALTHY_SHARES)) - 1]
        share = np.where(healthy[rows], share, fault_share[rows]) * np.isfinite(context.signals.level[context.at])
        kept = random.random(share.shape) < share
        parts.append(
            (
                features.values[kept],
                ~healthy[rows][kept],
                1 / np.minimum(share[kept], 1),
                after_event[rows][kept],
                episode[rows][kept],
            )
        )
    return Examples(np.array(features.names), *map(np.concatenate, zip(*parts, strict=True)))


class _Marking(NamedTuple):
    column: int
    start: int
    at: int  # the row on which the tracker would have opened an incident
    end: int
    fault: bool

    def span(self, now: int, origin: int) -> Span:
        ended = self.end < now
        mark = (Mark.BLANK if ended else Mark.UNTRUSTED) if self.fault else Mark.UNUSUAL
        return Span(mark, self.column, origin + self.start, origin + self.end if ended else FOREVER)


def _marks(trial: Trial, random: np.random.Generator) -> list[_Marking]:
    rows, sensors = trial.in_event.shape
    marks = [
        _Marking(fault.column, fault.start, int(fault.clear[0]) + LATE_ROWS, fault.stop + ENDING_ROWS, True)
        for fault in trial.faults
        if len(fault.clear) and random.random() < FOUND_SHARE
    ]
    for _ in range(random.poisson(MISTAKES_PER_SENSOR * sensors)):
        start = int(random.integers(trial.first_test_row, rows))
        end = start + int(log_uniform(random, 50, 900))
        marks.append(_Marking(int(random.integers(sensors)), start, start, end, True))
    edges = np.diff(trial.in_event, axis=0, prepend=False, append=False).T
    columns, edge_rows = (found.tolist() for found in np.nonzero(edges))
    starts_and_ends = zip(columns[::2], edge_rows[::2], edge_rows[1::2], strict=True)
    return marks + [_Marking(column, start, start, end, False) for column, start, end in starts_and_ends]


def _labels(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """For (rows, sensors): the chance that a cell becomes an example of a fault, and whether it is surely healthy."""
    share, healthy = np.zeros(trial.doubtful.shape), ~trial.doubtful
    for fault in trial.faults:
        healthy[fault.start : fault.stop + LATE_ROWS, fault.column] = False
        clear = fault.clear[fault.clear < len(share)]
        healthy[clear, fault.column] = False
        share[clear, fault.column] = EXAMPLES_PER_FAULT * STRIDE / max(len(clear), 1)
        share[clear[:EARLY_ROWS], fault.column] = 1
    return share, healthy


def of_site(manifest: Path, seeds: range, cache: Path) -> Examples:
    """The examples of these trials of a site. They are cached, so empty the cache when features change."""
    path = cache / f"{manifest.stem}-{seeds.start}-{seeds.stop}.npz"
    if not path.exists():
        random = np.random.default_rng(seeds.start)
        found = joined([examples(trial, random) for trial in trials(Site.load(manifest), seeds)])
        np.savez(path, **found._asdict())
    with np.load(path) as arrays:
        return Examples(**arrays)


def joined(parts: Sequence[Examples]) -> Examples:
    names, *columns = zip(*parts, strict=True)
    return Examples(names[0], *map(np.concatenate, columns))
