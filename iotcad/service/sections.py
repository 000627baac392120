"""Sections: the parts into which a large node's sensors are cut, each with a model of its own.

Training compares every pair of sensors and holds their whole history in memory. Sections keep its time in proportion to
the number of sensors, and its memory bounded. A sensor has peers only within its section.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise, takewhile
from typing import Self

from iotcad.context.layout import Layout
from iotcad.detect.models.coverage import coverage
from iotcad.detect.models.model import Model
from iotcad.detect.records import Coverage, Sensor

MOST_SENSORS = 300  # in a section: with the default 30,000 rows of history, its training takes under 2 GB
LATER = "section-"  # starts the names of the files of every section but the first

Files = Mapping[str, bytes]


@dataclass(frozen=True)
class Outline:
    """What a node needs to know of a whole generation. Its models are loaded one by one, which bounds the memory."""

    files: Files
    period: float
    forecaster: str
    note: str  # the first section's
    report: dict[str, float]  # counts of networks are summed over the sections; of other figures, the highest stands
    layouts: list[Layout]
    coverage: list[Coverage]

    @classmethod
    def of(cls, files: Files, sensitivity: float) -> Self:
        layouts, covered, notes, report = [], [], [], dict[str, float]()
        for model in models_of(files):
            layouts.append(model.layout)
            notes.append(model.note)
            covered += coverage(model, sensitivity)
            for key, figure in model.report.items():
                summed = key in ("networks", "from_fleet")
                report[key] = report.get(key, 0) + figure if summed else max(report.get(key, figure), figure)
        return cls(files, model.period, model.forecaster, notes[0], report, layouts, covered)

    def model(self, section: int) -> Model:
        return replace(model_of(self.files, section), layout=self.layouts[section])


def cut(sensors: Sequence[Sensor]) -> list[list[Sensor]]:
    """As few sections of equal size as will do. Neighbours by location, and then by name, stay together."""
    parts = max(math.ceil(len(sensors) / MOST_SENSORS), 1)
    ordered = sorted(range(len(sensors)), key=lambda place: (sensors[place].location or "", sensors[place].name))
    edges = [len(sensors) * part // parts for part in range(parts + 1)]
    return [[sensors[place] for place in sorted(ordered[start:stop])] for start, stop in pairwise(edges)]


def locator(layouts: Sequence[Layout]) -> Callable[[str], int]:
    """Gives the section of a sensor by its name. One that no model knows is in the last."""
    known, last = {name: at for at, it in enumerate(layouts) for name in it.sensors}, max(len(layouts) - 1, 0)
    return lambda name: known.get(name, last)


def to_files(sections: Sequence[Files]) -> dict[str, bytes]:
    """The files of a generation, from those of each section's model."""
    return {_prefix(at) + name: content for at, files in enumerate(sections) for name, content in files.items()}


def models_of(files: Files) -> Iterator[Model]:
    later = takewhile(lambda at: any(name.startswith(_prefix(at)) for name in files), count(1))
    return (model_of(files, at) for at in (0, *later))


def model_of(files: Files, section: int) -> Model:
    prefix = _prefix(section)
    names = (name.removeprefix(prefix) for name in files if name.startswith(prefix))
    return Model.from_files({name: files[prefix + name] for name in names if not name.startswith(LATER)})


def _prefix(section: int) -> str:
    return f"{LATER}{section + 1}." if section else ""
