"""Top-k updates with clipping, momentum correction and local accumulation (Liu et al., section V-B, algorithm 1).

Unlike the paper's plain SGD, each gradient is divided by its own running size, as in RMSProp: a round takes seconds, so
the network has to be learned in a few hundred of them.
"""

from dataclasses import dataclass

import numpy as np

CLIP = 0.5  # the longest gradient; about twice the usual length
MOMENTUM = 0.5
SIZE_MEMORY = 20  # steps, over which a gradient's running size is taken
SIZE_FLOOR = 0.1  # of the mean size, added to each: a weight with tiny gradients must not take large steps
LARGEST_VALUE = 256.0  # in an update, in units of the rate. A node keeps the excess, and the coordinator refuses it.


@dataclass(frozen=True)
class Update:
    places: np.ndarray | None  # (k,), rising; None when every weight has a value
    values: np.ndarray  # (k,): the steps to take, in units of the rate


def top_count(size: int, rho: float) -> int:
    """The k of top-k, for `rho` in per cent."""
    return max(1, int(size * rho / 100))


class Compressor:
    """A node's memory from round to round. Whatever it has not sent yet waits in `unsent`."""

    def __init__(self, size: int) -> None:
        self.unsent, self._velocity, self._squares = np.zeros((3, size), np.float32)
        self._steps = 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """Takes a finite gradient in, and returns the step that the node's own copy of the weights should take."""
        gradient = gradient * np.float32(CLIP / max(float(np.linalg.norm(gradient.astype(float))), CLIP))
        self._steps += 1
        self._squares += (gradient**2 - self._squares) / min(self._steps, SIZE_MEMORY)
        size = np.sqrt(self._squares)
        # Momentum correction: the velocity accumulates, not the gradient, so a delayed step keeps its size.
        self._velocity = MOMENTUM * self._velocity - gradient / (size + SIZE_FLOOR * size.mean() + 1e-9)
        self.unsent += self._velocity
        return self._velocity.copy()

    def send(self, rho: float) -> Update:
        """The largest `rho` per cent of what has accumulated. At 100, this is FedAvg's whole change of weights."""
        count = top_count(len(self.unsent), rho)
        if count == len(self.unsent):
            values = np.clip(self.unsent, -LARGEST_VALUE, LARGEST_VALUE)
            self.unsent -= values
            return Update(None, values)
        places = np.sort(np.argpartition(-np.abs(self.unsent), count - 1)[:count])
        values = np.clip(self.unsent[places], -LARGEST_VALUE, LARGEST_VALUE).astype(np.float16)
        self.unsent[places] -= values  # so what rounding loses is sent later
        self._velocity[places] = 0  # stale momentum would overshoot the weight that has just moved
        return Update(places, values)
