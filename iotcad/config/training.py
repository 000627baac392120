"""The keys for detection, training and retention. Lengths that are left out scale with the period."""

from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from iotcad.config.types import Duration, FilePath, Section, Zone, parse_duration

NEVER = float("inf")


def _length_or_off(given: Any) -> float:
    if str(given).strip().lower() in ("off", "no", "false", "never", "forever", "inf"):
        return NEVER
    seconds = parse_duration(given)
    if not seconds:
        raise ValueError("expected a length of time above 0, or off")
    return seconds


def _time_of_day(given: Any) -> Any:
    if isinstance(given, time):
        return given
    hour, _, minute = str(given).strip().partition(":")
    if not (hour.isdecimal() and minute.isdecimal() and len(minute) == 2 and int(hour) < 24 and int(minute) < 60):
        raise ValueError(f"expected a time of day such as 02:30, not {given!r}")
    return time(int(hour), int(minute))


def _at_most_100_years(seconds: float) -> float:
    if NEVER > seconds > 100 * 365 * 86400:
        raise ValueError("expected 100 years at most")
    return seconds


Length = Annotated[Duration, Field(gt=0), AfterValidator(_at_most_100_years)]
LengthOrOff = Annotated[
    float, Field(allow_inf_nan=True), BeforeValidator(_length_or_off), AfterValidator(_at_most_100_years)
]


ForecasterName = Literal["lstm", "conv-lstm", "stacked-lstm", "amcnn-lstm"]  # each is a module of train/forecasters


class ModelConfig(Section):
    forecaster: ForecasterName = "lstm"
    """The network that forecasts each cluster."""
    pretrained: bool = True
    """Fit only the last layer of the `lstm` that ships with iotcad. `false` trains whole networks with TensorFlow."""
    clustering: Literal["linkage", "auto-tuning", "as-published"] = "auto-tuning"
    """How sensors are associated: average linkage, or IoT-CAD's Algorithm 1, improved or as its paper prints it."""
    method: Literal["default", "paper"] = "default"
    """`paper` runs IoT-CAD's own test and vote, and nothing else."""
    epsilon: float | None = Field(default=None, gt=0)
    """One fixed relative change that sets a fingerprint's bit, as in the paper. Left out, each sensor gets its own."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """The same history and seed give the same models."""
    iforest: bool = False
    """Adds iForestFS as a check for lasting changes in the way that a sensor moves."""
    judge: Literal["none", "naive-bayes", "f-theta"] = "none"
    """The classifier that learns from labels: it holds back false alarms, and finds what `labelled_file` shows."""
    theta: float = Field(default=2.0, ge=0.01, le=100)
    """For its thresholds: how many times as much recall counts as precision."""
    labelled_file: FilePath | None = None
    """A recording of these sensors with a column `label`, from which the classifier learns to detect."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.labelled_file and self.judge == "none":
            raise ValueError("labelled_file needs a classifier: set judge to naive-bayes or f-theta")
        if self.method == "paper" and (self.judge != "none" or self.iforest):
            raise ValueError("method: paper runs no other detector: leave out judge and iforest")
        return self


class TrainingConfig(Section):
    learn_for: Length | None = None
    """History to gather before the first training. Left out: 720 periods. Never under 300 periods."""
    history: Length | None = None
    """The longest stretch of history that a training uses. Left out: 30,000 periods."""
    partial_every: LengthOrOff | None = None
    """Time from one training to the next partial retrain, or `off`. Left out: 2,880 periods."""
    full_every: LengthOrOff | None = None
    """Time from one full retrain to the next, or `off`. Left out: 20,160 periods."""
    full_at: Annotated[time, BeforeValidator(_time_of_day)] | None = None
    """Moves each retrain of `full_every` to the nearest such time of day, such as `02:30`."""
    timezone: Zone | None = None
    """The zone of `full_at`, such as `Europe/Berlin`. Left out: the machine's."""
    on_growth: bool = True
    """A full retrain each time that the history has doubled."""
    on_sensor_change: bool = True
    """A full retrain when sensors are removed, and when added ones have enough history."""
    deadline: Length = 3600.0
    """A training that takes longer is stopped, and counts as failed."""


class RetentionConfig(Section):
    readings: LengthOrOff = 90 * 86400.0
    """How long readings are kept, or `forever`. Never less than `training.history`. Verdicts are always kept."""
    around_verdicts: Annotated[Duration, AfterValidator(_at_most_100_years)] = 3600.0
    """Readings this close to a verdict are kept with it."""
