"""Sections: the parts into which a large node's sensors are cut, each with a model of its own.

Training compares every pair of sensors and holds their whole history in memory. Sections keep its time in proportion to
the number of sensors, and its memory bounded. A sensor has peers only within its section.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import count, pairwise, takewhile

from iotcad.detect.model import Model
from iotcad.detect.records import Sensor

MOST_SENSORS = 300  # in a section: with the default 30,000 rows of history, its training takes under 2 GB

Files = Mapping[str, bytes]


def cut(sensors: Sequence[Sensor]) -> list[list[Sensor]]:
    """As few sections of equal size as will do. Neighbours by location, and then by name, stay together."""
    parts = max(math.ceil(len(sensors) / MOST_SENSORS), 1)
    ordered = sorted(range(len(sensors)), key=lambda place: (sensors[place].location or "", sensors[place].name))
    edges = [len(sensors) * part // parts for part in range(parts + 1)]
    return [[sensors[place] for place in sorted(ordered[start:stop])] for start, stop in pairwise(edges)]


def locator(models: Sequence[Model]) -> Callable[[str], int]:
    """Gives the section of a sensor by its name. One that no model knows is in the last."""
    known, last = {name: at for at, model in enumerate(models) for name in model.sensors}, max(len(models) - 1, 0)
    return lambda name: known.get(name, last)


def report(models: Sequence[Model]) -> dict[str, float]:
    """What their trainings reported: counts of networks are summed, and of other figures the highest stands."""
    figures = {key: [it.report[key] for it in models if key in it.report] for model in models for key in model.report}
    return {key: sum(own) if key in ("networks", "from_fleet") else max(own) for key, own in figures.items()}


def to_files(sections: Sequence[Files]) -> dict[str, bytes]:
    """The files of a generation, from those of each section's model."""
    return {_prefix(at) + name: content for at, files in enumerate(sections) for name, content in files.items()}


def from_files(files: Files) -> list[Model]:
    later = takewhile(lambda at: any(name.startswith(_prefix(at)) for name in files), count(1))
    return [model_of(files, at) for at in (0, *later)]


def model_of(files: Files, section: int) -> Model:
    prefix = _prefix(section)
    return Model.from_files({name.removeprefix(prefix): files[name] for name in files if name.startswith(prefix)})


def _prefix(section: int) -> str:
    return f"section-{section + 1}." if section else ""
