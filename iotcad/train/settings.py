"""What a training is asked to do. Light to import, unlike the rest of this package."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

MIN_ROWS = 300  # three times the longest horizon: with fewer, no error could be held out

# Like `map`, but free to do the work elsewhere: the function, the items and the results can all be pickled.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class TrainingSettings:
    period: float  # seconds between rows
    forecaster: str = "lstm"
    seed: int = 0
    epsilon: float | None = None  # the paper's fixed relative threshold for fingerprints, in place of one per sensor
    iforest: bool = False  # the isolation forest check
    clustering: str = "auto-tuning"
    method: str = "default"
    judge: str | None = None
    theta: float = 2.0  # of the F-θ thresholds
    labelled_file: str | None = None
    sensitivity: float = 1.0  # at which that file is scored
    pretrained: bool = True
    roles_checksum: int = 0  # of the config's roles, so that a change to them calls for a training
