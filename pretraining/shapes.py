"""The ways in which a sensor fails. Each shape takes the true readings of a stretch, and gives the faulty ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from pretraining.scales import Scales
from pretraining.sites import log_uniform

ERROR_CODES = (-1, -99, -127, -999, -9999, 85, 999, 6999, 65535)


@dataclass(frozen=True)
class Victim:
    truth: np.ndarray  # (rows,), without NaN
    past: np.ndarray  # (earlier rows, sensors), without NaN
    column: int
    scales: Scales
    random: np.random.Generator

    @property
    def age(self) -> np.ndarray:
        return np.arange(1, len(self.truth) + 1)

    def size(self, least: np.ndarray, most_times: float) -> float:
        """Of either sign, and between the sensor's `least` and so many times that."""
        return float(least[self.column] * log_uniform(self.random, 1, most_times) * self.random.choice([-1, 1]))

    def abrupt_size(self) -> float:
        return self.size(np.maximum(self.scales.jump, 0.3 * self.scales.spread), self.random.choice([4, 8, 60]))

    def plus(self, error: np.ndarray) -> np.ndarray:
        return self.scales.as_read(self.column, self.truth, error)


def offset(victim: Victim) -> np.ndarray:
    return victim.plus(np.full(len(victim.truth), victim.abrupt_size()))


def spikes(victim: Victim) -> np.ndarray:
    random, rows = victim.random, len(victim.truth)
    struck = (random.random(rows) < log_uniform(random, 0.01, 0.4)) | (victim.age == 1)
    signs = random.choice([-1, 1], rows) if random.random() < 0.5 else 1
    return victim.plus(1.3 * victim.abrupt_size() * struck * signs * random.uniform(0.7, 1.5, rows))


def loose_contact(victim: Victim) -> np.ndarray:
    open_circuit = np.cumsum(victim.random.random(len(victim.truth)) < log_uniform(victim.random, 0.02, 0.3)) % 2 == 0
    return np.where(open_circuit, (offset if victim.random.random() < 0.5 else collapse)(victim), victim.truth)


def collapse(victim: Victim) -> np.ndarray:
    """To zero, to an error code, to an end of the scale, or to a fraction of the signal."""
    random, truth = victim.random, victim.truth
    lowest, highest = victim.scales.lowest[victim.column], victim.scales.highest[victim.column]
    beyond = (highest - lowest) * log_uniform(random, 0.1, 10)
    if random.random() < 0.3:
        return victim.plus(truth * (random.choice([log_uniform(random, 0.01, 0.6), log_uniform(random, 2, 100)]) - 1))
    level = random.choice([0, random.choice(ERROR_CODES), lowest - beyond, highest + beyond])
    return np.full(len(truth), level) + (truth - truth[0]) * random.choice([0, 0, 0, 0.1, 1]) * (level != 0)


def dead(victim: Victim) -> np.ndarray:
    """Exactly zero, or an error code."""
    return np.full(len(victim.truth), float(victim.random.choice(ERROR_CODES) * (victim.random.random() < 0.4)))


def dead_at_times(victim: Victim) -> np.ndarray:
    spell = 3 + len(victim.truth) % 37  # the same for all the sensors that fail together
    return np.where((victim.age - 1) // spell % 3 != 1, dead(victim), victim.truth)


def stuck(victim: Victim) -> np.ndarray:
    flicker = victim.random.integers(2, size=len(victim.truth)) * (victim.random.random() < 0.1)
    return np.asarray(victim.past[-1, victim.column] + flicker * victim.scales.quantum[victim.column])


def noise(victim: Victim) -> np.ndarray:
    random, rows = victim.random, len(victim.truth)
    scatter = random.normal(size=rows) if random.random() < 0.7 else random.standard_t(3, rows)
    return victim.plus(victim.size(1.3 * victim.scales.noise, random.choice([6, 30])) * scatter)


def sag(victim: Victim) -> np.ndarray:
    """A quick fall or rise that settles, as when a probe ices over or leaves the water."""
    size = victim.size(1.5 * np.maximum(victim.scales.change, victim.scales.bias), 12)
    return victim.plus(size * (1 - np.exp(-victim.age / log_uniform(victim.random, 1.5, 20))))


def drift(victim: Victim) -> np.ndarray:
    size = victim.size(2 * np.maximum(victim.scales.change, victim.scales.bias), 6)
    return victim.plus(size * (victim.age / len(victim.truth)) ** victim.random.uniform(0.7, 2))


def other_signal(victim: Victim) -> np.ndarray:
    """Its own earlier readings again, or those of another sensor in its place."""
    random, rows, past = victim.random, len(victim.truth), victim.past
    start = random.integers(max(len(past) - rows, 1))
    copied = np.resize(past[start : start + rows, victim.column], rows)
    return victim.plus(copied - victim.truth + (victim.truth[0] - copied[0]) * random.integers(2))


def bias(victim: Victim) -> np.ndarray:
    rise = log_uniform(victim.random, 2, 250)
    return victim.plus(victim.size(1.2 * victim.scales.bias, 4) * np.minimum(victim.age / rise, 1))


def creep(victim: Victim) -> np.ndarray:
    share = (victim.age / len(victim.truth)) ** victim.random.uniform(0.7, 2.5)
    return victim.plus(victim.size(2 * victim.scales.bias, 5) * share)


def gain(victim: Victim) -> np.ndarray:
    random, truth = victim.random, victim.truth
    pivot = random.choice([truth[0], truth.mean(), np.median(victim.past[:, victim.column]), truth.min()])
    factor = random.choice([log_uniform(random, 0.1, 0.7), log_uniform(random, 1.35, 3)])
    return victim.plus((truth - pivot) * (factor - 1) * np.minimum(victim.age / log_uniform(random, 1, 150), 1))


def slow_response(victim: Victim) -> np.ndarray:
    rate, moved = 1 / log_uniform(victim.random, 6, 400), victim.truth - victim.truth[0]
    return victim.plus(lfilter([rate], [1, rate - 1], moved) - moved)


def wander(victim: Victim) -> np.ndarray:
    rows = len(victim.truth)
    walk = np.cumsum(victim.random.normal(size=rows)) / np.sqrt(rows / 4)
    return victim.plus(victim.size(victim.scales.bias, 4) * walk)


class Shape(NamedTuple):
    apply: Callable[[Victim], np.ndarray]
    rows: tuple[int, int]  # the least and the most that it lasts
    frequency: float
    abrupt: bool  # whether it starts with a step


SHAPES = {
    "glitch": Shape(offset, (1, 6), 2.0, True),
    "brief collapse": Shape(collapse, (1, 16), 1.0, True),
    "offset": Shape(offset, (8, 700), 2.5, True),
    "spikes": Shape(spikes, (20, 400), 1.2, True),
    "loose contact": Shape(loose_contact, (20, 400), 0.6, True),
    "collapse": Shape(collapse, (16, 700), 1.5, True),
    "dead": Shape(dead, (1, 500), 1.0, True),
    "dead at times": Shape(dead_at_times, (40, 500), 0.3, True),
    "stuck": Shape(stuck, (30, 700), 2.2, False),
    "noise": Shape(noise, (20, 400), 1.8, False),
    "sag": Shape(sag, (12, 400), 1.0, False),
    "drift": Shape(drift, (50, 400), 1.0, False),
    "other signal": Shape(other_signal, (60, 600), 0.7, False),
    "bias": Shape(bias, (300, 1400), 1.5, False),
    "creep": Shape(creep, (400, 1400), 1.5, False),
    "gain": Shape(gain, (300, 1400), 1.3, False),
    "slow response": Shape(slow_response, (300, 1400), 1.3, False),
    "wander": Shape(wander, (300, 1400), 0.4, False),
}
