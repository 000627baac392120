"""Windows and targets cut from the history, and how well a network does on them."""

from dataclasses import dataclass, replace

import numpy as np

from iotcad.detect.models.windows import HORIZONS, LAGS, Scaling
from iotcad.detect.records import History

LARGEST_TARGET = 20.0  # ordinary changes; a target is clipped to it
STRETCHES = 15  # the new rows are cut into this many, and every fifth, the latest among them, is held out
TEST_ROWS = 300  # of those held out, on which new weights are tried


@dataclass(frozen=True)
class Networks:
    graph: bytes
    weights: np.ndarray  # (groups, parameters)
    skill: float  # the error on held-out rows, over that of repeating the last value
    from_fleet: int  # how many of the groups took the weights of a fleet


@dataclass(frozen=True)
class Examples:
    windows: np.ndarray  # (rows, sensors, lags, channels)
    targets: np.ndarray  # (rows, sensors, horizons), in ordinary changes; NaN where unknown

    def draw(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """That many windows with their targets, shuffled, and repeated if there are too few."""
        usable = np.flatnonzero(np.isfinite(self.targets).any(-1))
        order = np.resize(random.permutation(usable), count) if len(usable) else np.zeros(count, int)
        rows, sensors = np.unravel_index(order, self.targets.shape[:2])
        return self.windows[rows, sensors], self.targets[rows, sensors]


def examples(history: History, scaling: Scaling, group: list[int], rows: np.ndarray) -> Examples:
    """The examples of one group of sensors that start at `rows`."""
    own = narrowed(scaling, group)
    values = np.pad(history.values[:, group], ((LAGS[0], HORIZONS[-1]), (0, 0)), constant_values=np.nan)
    at = rows[:, None] + LAGS[0]
    targets = np.clip((values[at + HORIZONS] - values[at]) / own.ahead, -LARGEST_TARGET, LARGEST_TARGET)
    return Examples(own.windows(history.times[rows], values[at[:, 0]], values[at - LAGS]), targets.swapaxes(1, 2))


def is_held_out(count: int, first: int = 0) -> np.ndarray:
    """(count,), bool: the rows that check a network, and so are not trained on."""
    rows = np.arange(count)
    return (rows >= first) & ((rows - first) * STRETCHES // (count - first) % 5 == 4)


def narrowed(scaling: Scaling, group: list[int]) -> Scaling:
    """As if the group's sensors were all there are."""
    place = np.zeros(len(scaling.centre), int)
    place[group] = np.arange(len(group))
    return replace(
        scaling,
        **{name: getattr(scaling, name)[..., group] for name in ("centre", "spread", "behind", "ahead")},
        peers=place[scaling.peers[group]],  # a peer outside the group has no weight
        blend=scaling.blend[group],
    )


def squared_errors(targets: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The summed squared errors of the network, and of repeating the last value."""
    known = np.isfinite(targets)
    return np.array([np.sum((targets - answers[..., 0])[known] ** 2), np.sum(targets[known] ** 2)])
