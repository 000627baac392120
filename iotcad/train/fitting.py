"""Trains one network per cluster, and measures it on rows that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import HORIZONS, Scaling
from iotcad.detect.records import History
from iotcad.train.describe import spaced
from iotcad.train.examples import TEST_ROWS, Examples, Networks, examples, is_held_out, narrowed, squared_errors
from iotcad.train.network import BATCH, WINDOWS, Network, loss, network
from iotcad.train.settings import Spread, TrainingSettings

STEPS, PARTIAL_STEPS = 500, 60  # batches per cluster, at the most
PARTIAL_RATE = 0.2  # of the learning rate: a partial retrain adjusts, and must not forget
MOST_PASSES = 8  # over the same examples; a short history would be learned by heart
MOST_ROWS = 8000  # that examples are cut from, which bounds the memory
TOLERANCE = 1.05  # times the squared error of what they replace, that new weights may have on the rows held out


@dataclass(frozen=True)
class _Group:
    """One cluster's own share of the data, which is all that its network needs."""

    number: int
    history: History
    scaling: Scaling
    weights: np.ndarray | None  # to go on from


def fit_networks(
    history: History,
    scaling: Scaling,
    groups: Groups,
    settings: TrainingSettings,
    base: Model | None,
    first: int,
    progress: Callable[[float], None],
    spread: Spread = map,
    fleet: np.ndarray | None = None,
) -> Networks:
    """Start from `base` if there is one, to which the rows from `first` on are new; or else try a fleet's weights."""
    count = len(history.times)
    rows = np.arange(count)
    held_out = is_held_out(count, first)
    new, old = rows[~held_out & (rows >= first)], rows[:first]
    # As many old rows as new ones, so that a quiet day does not wipe out the week.
    examples_at = np.concatenate([spaced(new, MOST_ROWS), spaced(old, min(len(new), MOST_ROWS))])
    fit = partial(_fit_group, settings, examples_at, spaced(rows[held_out], TEST_ROWS), fleet)

    def share(number: int, group: list[int]) -> _Group:
        own = History(history.times, tuple(history.sensors[column] for column in group), history.values[:, group])
        return _Group(number, own, narrowed(scaling, group), base.weights[number] if base else None)

    weights, squares, from_fleet = [], np.zeros(2), 0
    progress(0.0)
    results = spread(fit, (share(number, group) for number, group in enumerate(groups.members)))
    for learned, squared, taken in results:
        weights.append(learned)
        squares += squared
        from_fleet += taken
        progress(len(weights) / len(groups.members))
    skill = float(np.sqrt((squares[0] + 1e-9) / (squares[1] + 1e-9)))
    graph = base.graph if base else network(settings.forecaster, settings.seed).graph
    return Networks(graph, np.array(weights), skill, from_fleet)


def _fit_group(
    settings: TrainingSettings,
    examples_at: np.ndarray,
    held_out: np.ndarray,
    fleet: np.ndarray | None,
    group: _Group,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The weights; their squared errors on the rows held out; and if they are a fleet's."""
    net, width = network(settings.forecaster, settings.seed), len(group.history.sensors)
    cut = partial(examples, group.history, group.scaling, list(range(width)))
    test = cut(held_out)

    def improve(start: np.ndarray, most: int, rate_share: float) -> tuple[np.ndarray, np.ndarray]:
        steps = min(most, 1 + MOST_PASSES * len(examples_at) * width // BATCH)
        random = np.random.default_rng([settings.seed, group.number])
        fitted = net.fit(start, *cut(examples_at).draw(steps * BATCH, random), rate_share=rate_share)
        # The network that came before, or at first plain repeating, stays unless this one does better.
        tried = [(squared_errors(test.targets, _answers(net, w, test.windows)), w) for w in (start, fitted)]
        return tried[1] if tried[1][0][0] <= tried[0][0][0] * TOLERANCE else tried[0]

    taken = False
    if group.weights is not None:
        squares, best = improve(group.weights, PARTIAL_STEPS, PARTIAL_RATE)
    else:
        if fleet is not None and fleet.shape == net.initial.shape:
            squares, best = improve(fleet, PARTIAL_STEPS, PARTIAL_RATE)
            taken = _as_good_as_repeating(test, _answers(net, best, test.windows))
        if not taken:
            squares, best = improve(net.initial, STEPS, 1.0)
    return best, squares, taken


def _as_good_as_repeating(test: Examples, answers: np.ndarray) -> bool:
    """In the bands too: weights from elsewhere could forecast well, with bands so wide that nothing is an anomaly."""
    ours, plain = squared_errors(test.targets, answers)
    costs = [float(loss(test.targets.astype(np.float32), each)) for each in (answers, np.zeros_like(answers))]
    return bool(ours <= plain * TOLERANCE and costs[0] <= costs[1])


def _answers(net: Network, weights: np.ndarray, windows: np.ndarray) -> np.ndarray:
    return net.predict(weights, windows.reshape(-1, *WINDOWS)).reshape(*windows.shape[:2], len(HORIZONS), -1)
