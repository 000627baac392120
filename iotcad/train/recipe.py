"""What a training is asked to do. Light to import, unlike the rest of this package."""

from dataclasses import dataclass

MIN_ROWS = 300  # three times the longest horizon: with fewer, no error could be held out


@dataclass(frozen=True)
class Recipe:
    period: float  # seconds between rows
    forecaster: str = "lstm"
    seed: int = 0
    epsilon: float | None = None  # the paper's fixed relative threshold for fingerprints, in place of one per sensor
