"""Trains one network per cluster, and measures it on rows that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iotcad.detect.checks import SWING_ROWS
from iotcad.detect.features import HORIZONS, Scaling
from iotcad.detect.model import Model
from iotcad.detect.records import History
from iotcad.detect.seating import Seating
from iotcad.train.examples import examples, squared_errors
from iotcad.train.network import BATCH, WINDOWS, Network, network
from iotcad.train.recipe import Recipe

STEPS, PARTIAL_STEPS = 500, 60  # batches per cluster, at the most
PARTIAL_PACE = 0.2  # of the learning rate: a partial retrain adjusts, and must not forget
MOST_PASSES = 8  # over the same examples; a short history would be learned by heart
MOST_ROWS = 8000  # that examples are cut from, which bounds the memory
MEASURED_ROWS = 1500  # that the Gaussians are fitted on
STRETCHES = 15  # the new rows are cut into this many, and every fifth, the latest among them, is held out


@dataclass(frozen=True)
class Networks:
    graph: bytes
    weights: np.ndarray  # (groups, parameters)
    skill: float  # the error on held-out rows, over that of repeating the last value
    rows: np.ndarray  # (measured,): an even sample of the history's rows
    errors: np.ndarray  # (swings, measured, sensors): of the forecasts made on those rows


def fit_networks(
    history: History,
    scaling: Scaling,
    seating: Seating,
    recipe: Recipe,
    base: Model | None,
    first: int,
    progress: Callable[[float], None],
) -> Networks:
    """Start from `base` if there is one; the rows from `first` on are new to it."""
    net, count = network(recipe.forecaster, recipe.seed), len(history.times)
    rows = np.arange(count)
    held_out = (rows >= first) & ((rows - first) * STRETCHES // (count - first) % 5 == 4)
    new, old = rows[~held_out & (rows >= first)], rows[:first]
    # As many old rows as new ones, so that a quiet day does not wipe out the week.
    lessons = np.concatenate([_spaced(new, MOST_ROWS), _spaced(old, min(len(new), MOST_ROWS))])
    measured = _spaced(rows, MEASURED_ROWS)
    weights, squares = [], np.zeros(2)
    errors = np.empty((len(SWING_ROWS), len(measured), len(history.sensors)))
    for number, group in enumerate(seating.groups):
        progress(number / len(seating.groups))
        random = np.random.default_rng([recipe.seed, number])
        steps = min(PARTIAL_STEPS if base else STEPS, 1 + MOST_PASSES * len(lessons) * len(group) // BATCH)
        drawn = examples(history, scaling, group, lessons).draw(steps * BATCH, random)
        start = base.weights[number] if base else net.initial
        fitted = net.fit(start, *drawn, pace=PARTIAL_PACE if base else 1.0)
        # The network that came before, or at first plain repeating, stays unless this one does better.
        test = examples(history, scaling, group, _spaced(rows[held_out], MEASURED_ROWS // 5))
        tried = [(squared_errors(test.targets, _answers(net, w, test.windows)), w) for w in (start, fitted)]
        best = tried[1] if tried[1][0][0] <= tried[0][0][0] * 1.05 else tried[0]
        squares += best[0]
        weights.append(best[1])
        sample = examples(history, scaling, group, measured)
        missed = (sample.targets - _answers(net, best[1], sample.windows)[..., 0]) * scaling.ahead[:, group].T
        errors[..., group] = missed[..., 1:].transpose(2, 0, 1)
    skill = float(np.sqrt((squares[0] + 1e-9) / (squares[1] + 1e-9)))
    return Networks(base.graph if base else net.graph, np.array(weights), skill, measured, errors)


def _answers(net: Network, weights: np.ndarray, windows: np.ndarray) -> np.ndarray:
    return net.predict(weights, windows.reshape(-1, *WINDOWS)).reshape(*windows.shape[:2], len(HORIZONS), -1)


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
