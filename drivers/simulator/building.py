"""The physics of a simulated office building, for any number of sensors.

One row is one minute in the building, whatever the period. Every value is a pure function of the seed and the row's
number, so any stretch can be made by itself and agrees with any other.
"""

from typing import NamedTuple

import numpy as np

DAY = 1440  # rows
ROOMS = 4  # on a floor; they share its air handler and much of its comings and goings
MEMORY = 120  # rows after which a room has forgotten the past: eight times the longest lag

# quantity: unit, standard deviation of the instrument's noise, decimals that it reports
QUANTITIES = {
    "temperature": ("°C", 0.02, 2),
    "humidity": ("%", 0.08, 1),
    "co2": ("ppm", 2.5, 0),
    "light": ("lx", 1.5, 0),
    "sunshine": ("W/m²", 1.5, 0),
    "airflow": ("m³/h", 6.0, 0),
    "pressure": ("Pa", 0.8, 1),
    "power": ("W", 4.0, 0),
}
_OUTDOORS = ("temperature", "humidity", "sunshine")
_ROOM = ("temperature", "humidity", "co2", "light")
_HANDLER = ("airflow", "pressure", "power")


class Point(NamedTuple):
    """A place where one quantity is measured."""

    place: str
    quantity: str
    floor: int  # 0 is outdoors

    @property
    def name(self) -> str:
        return f"{self.place}.{self.quantity}"

    @property
    def unit(self) -> str:
        return QUANTITIES[self.quantity][0]


def points(count: int = 60) -> list[Point]:
    """A weather station, then as many floors as it takes. 60 sensors are three whole floors."""
    found = [Point("outdoors", quantity, 0) for quantity in _OUTDOORS]
    while len(found) < count:
        floor = found[-1].floor + 1
        found += [Point(f"room{floor}0{room + 1}", quantity, floor) for room in range(ROOMS) for quantity in _ROOM]
        found += [Point(f"fan{floor}", quantity, floor) for quantity in _HANDLER]
    return found[:count]


def simulate(rows: int, sensors: int = 60, seed: int = 0, start: int = 0) -> np.ndarray:
    """What healthy sensors read in rows `start` onwards: (rows, sensors), in the order of `points(sensors)`."""
    layout = points(sensors)
    row = np.arange(start - MEMORY, start + rows)
    day = -np.cos(2 * np.pi * (row % DAY / DAY - 1 / 24))  # -1 at 01:00, 1 at 13:00
    clouds = 0.65 + 0.2 * _smooth_noise(row, 9, seed, 1) + 0.15 * _smooth_noise(row, 200, seed, 2)
    sun = np.logaddexp(0, 6 * day) / 6 * clouds
    warmth = (
        11
        + 3 * day
        + 3 * _lag(sun, 10)
        + 1.5 * _smooth_noise(row, 700, seed, 3)
        + 0.5 * _smooth_noise(row, 12, seed, 4)
    )
    damp = _smooth_noise(row, 500, seed, 5) + 0.4 * _smooth_noise(row, 14, seed, 6)

    columns = [warmth, 70 - 2.5 * (warmth - 12) + 5 * damp, 5 + 800 * sun]
    for floor in range(1, layout[-1].floor + 1):
        columns += _floor(row, day, sun, warmth, damp, seed, 100 * floor)

    values = np.empty((rows, sensors))
    for index, point in enumerate(layout):
        _, noise, decimals = QUANTITIES[point.quantity]
        values[:, index] = np.round(columns[index][MEMORY:] + noise * normal(row[MEMORY:], seed, -1 - index), decimals)
    return values


def _floor(
    row: np.ndarray, day: np.ndarray, sun: np.ndarray, warmth: np.ndarray, damp: np.ndarray, seed: int, stream: int
) -> list[np.ndarray]:
    """Each room's quantities, then the air handler's."""
    shift = 0.6 + 0.3 * np.tanh(2 * day)  # never empty: there is a night shift
    crowd = 1 + 0.4 * _smooth_noise(row, 8, seed, stream) + 0.25 * _smooth_noise(row, 45, seed, stream + 1)
    air = (
        0.45 + 0.35 * _lag(shift * crowd, 6) + 0.16 * _smooth_noise(row, 7, seed, stream + 2)
    )  # share of the fan's range
    heating = _smooth_noise(row, 10, seed, stream + 3)
    humidifier = _smooth_noise(row, 11, seed, stream + 4)

    columns = []
    for room in range(ROOMS):
        size, window, setpoint = 1 + 0.25 * (2 * uniform(np.arange(3), seed, stream + 10 + room) - 1)
        people = size * shift * (crowd + 0.07 * _smooth_noise(row, 8, seed, stream + 20 + room))
        heat = 1.6 * people + 1.5 * window * sun + 0.08 * (warmth - 12) + 1.1 * heating - 0.8 * air
        temperature = 17 + 4 * setpoint + _lag(heat, 7 + room)
        humidity = 44 - 1.5 * (temperature - 21) + _lag(2.5 * damp + 4 * people + 4 * humidifier, 5)
        co2 = 420 + _lag(420 * people / (0.35 + air), 4)
        columns += [temperature, humidity, co2, 90 + 260 * people + 420 * window * sun]
    return [*columns, 2400 * air, 60 + 300 * air**2, 150 + 1500 * air**3]  # the fan laws


def _lag(signal: np.ndarray, rows: float) -> np.ndarray:
    """A first-order lag. It looks back only half of MEMORY, so that one lag may feed another."""
    kernel = np.exp(-np.arange(MEMORY // 2) / rows)
    return np.convolve(signal, kernel / kernel.sum())[: len(signal)]


def _smooth_noise(row: np.ndarray, rows: int, seed: int, stream: int) -> np.ndarray:
    """Smooth noise between -1 and 1: random knots, `rows` apart, with cosine interpolation."""
    knot, part = np.divmod(row + 7 * stream, rows)
    weight = (1 - np.cos(np.pi * part / rows)) / 2
    return 2 * ((1 - weight) * uniform(knot, seed, stream) + weight * uniform(knot + 1, seed, stream)) - 1


def uniform(counter: np.ndarray, seed: int, stream: int) -> np.ndarray:
    """A number in (0, 1) for each counter, by SplitMix64's mixing function: random, but with no state."""
    key = (seed * 0xD1342543DE82EF95 + stream * 0xA0761D6478BD642F) % 2**64
    mixed = counter.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return ((mixed >> np.uint64(12)) + 0.5) / 2**52


def normal(counter: np.ndarray, seed: int, stream: int) -> np.ndarray:
    radius = np.sqrt(-2 * np.log(uniform(2 * counter, seed, stream)))
    return radius * np.cos(2 * np.pi * uniform(2 * counter + 1, seed, stream))
