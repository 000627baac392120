"""From labelled moments to a model. A quarter of each class is held out, to choose e and to check the result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iotcad.errors import TrainingError
from iotcad.fleet.hub import gate, gcrl, wire
from iotcad.fleet.hub.examples import Example
from iotcad.fleet.hub.model import HubModel, node_of
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.store.queries.hub import NORMAL

MIN_MOMENTS = 8  # of a class
MAX_CLASSES = 50
HELD_OUT = 4  # every fourth stretch
SLACK = 0.01  # the balanced accuracy that the tolerance e may cost, in return for less traffic
MARGIN = 0.25  # a model must get this share of the way from guessing to no errors
CYCLIC = 0.5  # if the row within a moment explains this share of a sensor's variance, each row is scaled apart
LARGEST = 1e100  # a reading beyond it is a glitch, and would overflow a variance


@dataclass(frozen=True)
class TrainingSet:
    sensors: tuple[str, ...]
    classes: tuple[str, ...]  # the first is normal
    moments: np.ndarray  # (moments, window, sensors)
    truth: np.ndarray  # (moments,): places in `classes`
    held: np.ndarray  # (moments,), boolean
    too_few: tuple[str, ...]  # classes that are left out


def prepare(examples: Sequence[Example], grid: MomentGrid) -> TrainingSet:
    """A later example of a moment replaces an earlier."""
    ordered = [example for _, example in sorted({it.moment: it for it in examples}.items())]
    sizes = Counter(it.name for it in ordered)
    classes = (NORMAL, *sorted(name for name, size in sizes.items() if size >= MIN_MOMENTS and name != NORMAL))
    if sizes[NORMAL] < MIN_MOMENTS or len(classes) < 2:
        found = ", ".join(f"{size} of {name}" for name, size in sizes.most_common(5)) or "none"
        raise TrainingError(f"it takes {MIN_MOMENTS} moments of normal and of one other class; the labels give {found}")
    if len(classes) > MAX_CLASSES:
        raise TrainingError(f"the labels name {len(classes)} classes; the limit is {MAX_CLASSES}")
    kept = [it for it in ordered if it.name in classes]
    sensors = [name for name, _ in Counter(name for it in kept for name in it.rows).most_common(wire.MAX_SENSORS)]
    moments = np.stack([grid.stack(it.rows, sensors) for it in kept])
    moments[np.abs(moments) > LARGEST] = np.nan
    truth = np.array([classes.index(it.name) for it in kept])
    held = _hold_out(np.array([it.moment for it in kept]), truth)
    heard = np.isfinite(moments).any(axis=1)
    usable = heard[~held & (truth == 0)].any(axis=0) & heard[~held & (truth > 0)].any(axis=0)
    if not usable.any():
        raise TrainingError("no sensor has readings in both normal and abnormal moments")
    names = tuple(name for name, use in zip(sensors, usable, strict=True) if use)
    return TrainingSet(names, classes, moments[..., usable], truth, held, tuple(sorted(sizes.keys() - set(classes))))


def _hold_out(numbers: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """By stretches of consecutive moments, since neighbours are too alike to check each other."""
    held = np.zeros(len(truth), bool)
    for name in np.unique(truth):
        own = np.flatnonzero(truth == name)
        runs, longest = np.split(own, np.flatnonzero(np.diff(numbers[own]) > 1) + 1), len(own) // HELD_OUT
        stretches = [run[at : at + longest] for run in runs for at in range(0, len(run), longest)]
        held[np.concatenate(stretches[HELD_OUT - 1 :: HELD_OUT])] = True
    return held


def learn(dataset: TrainingSet, correlation: float, seed: int = 0, **parts: bool) -> HubModel:
    """`parts` can switch off `gcn` or `lstm`, to see what each is worth."""
    from iotcad.fleet.hub import network  # TensorFlow

    moments, truth = dataset.moments[~dataset.held], dataset.truth[~dataset.held]
    gates = [gate.fit(means, truth > 0) for means in gate.aggregate(moments).T]
    edges, scales = gcrl.graph(moments.reshape(-1, len(gates)), correlation), scaling(moments)
    owners = np.unique([node_of(sensor) for sensor in dataset.sensors], return_inverse=True)[1]
    weights = network.fit(gcrl.features(scales, moments), truth, gcrl.normalised(edges), owners, seed, **parts)
    model = HubModel(dict(zip(dataset.sensors, gates, strict=True)), dataset.classes, -1, weights | scales, {})

    moments, truth = dataset.moments[dataset.held], dataset.truth[dataset.held]
    counts, predicted = gate.count(gates, moments), model.probabilities(moments).argmax(axis=1)
    tolerance = choose_tolerance(counts, predicted, truth, len(gates))
    accuracy = balanced_accuracy(np.where(counts > tolerance, predicted, 0), truth)
    guessing = 1 / len(dataset.classes)
    if not all(np.isfinite(it).all() for it in weights.values()) or accuracy < guessing + MARGIN * (1 - guessing):
        raise TrainingError(f"the readings do not tell these classes apart: {accuracy:.0%} right on held-out moments")
    report = {
        "moments": len(dataset.truth),
        "edges": int(edges.sum()) // 2,
        "accuracy": accuracy,
        "withheld": float(np.mean(counts[truth == 0] <= tolerance)),
        "too_few": dataset.too_few,
    }
    return replace(model, tolerance=tolerance, report=report)


def scaling(moments: np.ndarray) -> dict[str, np.ndarray]:
    """Each sensor's centre and scale, as (window, sensors).

    Where a moment is a machine's cycle, the swing within it would hide a small change at one point of the cycle.
    """
    known = np.ma.masked_invalid(moments)
    centre, scale = known.mean(axis=(0, 1)).filled(0), known.std(axis=(0, 1)).filled(0)
    scale = np.where(scale > 1e-9 * np.abs(centre), scale, 1.0)
    by_row, within = known.mean(axis=0), known.std(axis=0)
    cyclic = (by_row.var(axis=0).filled(0) > CYCLIC * scale**2) & ~np.ma.getmaskarray(by_row)
    return {
        "centre": np.where(cyclic, by_row.filled(0), centre),
        "scale": np.where(cyclic, within.filled(0) + scale / 100, scale),
    }


def balanced_accuracy(predicted: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean([np.mean(predicted[truth == name] == name) for name in np.unique(truth)]))


def choose_tolerance(counts: np.ndarray, predicted: np.ndarray, truth: np.ndarray, sensors: int) -> int:
    """The median of the e that withhold the most normal moments, among those within SLACK of the best accuracy."""
    choices = np.arange(-1, sensors)
    accuracy = np.array([balanced_accuracy(np.where(counts > e, predicted, 0), truth) for e in choices])
    choices = choices[accuracy >= accuracy.max() - SLACK]
    withheld = np.array([np.mean(counts[truth == 0] <= e) for e in choices])
    best = choices[withheld == withheld.max()]
    return int(best[(len(best) - 1) // 2])
