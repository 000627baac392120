"""Plants faults and events in a copy of a recording, so that there is a truth to score against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iotcad.detect.models.model import Model
from iotcad.detect.records import Fault, History, Sensor

EVENT = "event"
SHAPES = (Fault.SPIKE, EVENT, Fault.OFFSET, Fault.DRIFT, EVENT, Fault.STUCK, Fault.NOISE, EVENT, Fault.DROPOUT)
SLOT_ROWS = 200  # for each incident and the calm after it
_ROWS: dict[str, tuple[int, int]] = {Fault.SPIKE: (1, 3), Fault.DRIFT: (110, 140), Fault.STUCK: (90, 140)}
_USUAL_ROWS = (50, 90)
EVENT_SENSORS = 4
ATTEMPTS = 30  # at finding sensors that are reporting, and that the incident would change


@dataclass(frozen=True)
class Planted:
    shape: str
    sensors: frozenset[str]
    start: int
    end: int  # the first row after it


def plant(
    history: History, first: int, model: Model, sensors: Sequence[Sensor], size: float, seed: int, turn: int
) -> tuple[History, list[Planted]]:
    """One incident per slot from row `first` on, of about `size` spreads. Each `turn` plants other ones."""
    random, values, planted = np.random.default_rng([seed, turn]), history.values.copy(), []
    slots = range(first, len(values) - SLOT_ROWS + 1, SLOT_ROWS)
    for number, slot in enumerate(slots, turn * len(slots)):
        shape = SHAPES[number % len(SHAPES)]
        for _ in range(ATTEMPTS):
            start = slot + int(random.integers(30))
            end = start + int(random.integers(*_ROWS.get(shape, _USUAL_ROWS), endpoint=True))
            chosen = _choose(model, sensors, int(random.integers(len(model.sensors))), shape)
            columns = [history.sensors.index(model.sensors[index]) for index in chosen]
            truth = values[start:end, columns]
            amounts = size * model.scaling.spread[chosen] * random.uniform(0.7, 1.3, len(chosen))
            changed = _change(shape, truth, amounts * random.choice([-1, 1]), random)
            if chosen and np.isfinite(truth[0]).all() and not np.array_equal(changed, truth, equal_nan=True):
                values[start:end, columns] = changed
                planted.append(Planted(str(shape), frozenset(history.sensors[i] for i in columns), start, end))
                break
    return replace(history, values=values), planted


def _choose(model: Model, sensors: Sequence[Sensor], centre: int, shape: str) -> list[int]:
    """For an event, the sensors of one location, or else one sensor and those most like it."""
    if shape != EVENT:
        return [centre]
    location = {sensor.name: sensor.location for sensor in sensors}
    here = location[model.sensors[centre]]
    together = [index for index, name in enumerate(model.sensors) if here and location[name] == here]
    nearest = np.argsort(model.layout.distances[centre], kind="stable")[:EVENT_SENSORS].tolist()
    return together if len(together) >= 3 else nearest if len(nearest) >= 3 else []


def _change(shape: str, truth: np.ndarray, amounts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """`truth` is (rows, sensors). Rows with no reading stay so."""
    progress = np.linspace(0, 1, len(truth) + 1)[1:, None]
    match shape:
        case Fault.SPIKE | Fault.OFFSET:
            return np.asarray(truth + amounts)
        case Fault.DRIFT:
            return np.asarray(truth + amounts * progress)
        case Fault.NOISE:
            return np.asarray(truth + amounts / 4 * random.standard_normal(truth.shape))
        case Fault.STUCK:
            return np.where(np.isnan(truth), np.nan, truth[0])
        case Fault.DROPOUT:
            return np.full_like(truth, np.nan)
    age = np.maximum(np.arange(1, len(truth) + 1)[:, None] - random.integers(3, size=len(amounts)), 0)
    return np.asarray(truth + amounts * (1 - np.exp(-age / 5)) * np.minimum(1, 3 * (1 - progress)))
