"""The made-up site whose state folders, as each release wrote them, are in tests/fixtures."""

import shutil
from pathlib import Path

import numpy as np

from iotcad.store.times import iso
from tests.store.samples import T0, query

FIXTURES = Path(__file__).parents[1] / "fixtures"
PERIOD = 60.0
NAMES = [f"room.t{number}" for number in range(1, 7)]
STORED, ROWS = 1600, 2100  # rows that release 1 replayed, and rows in all
EVENT = range(1260, 1320)  # all sensors rise
ENDED_FAULT, OPEN_FAULT, NEW_FAULT = range(1400, 1450), range(1540, 1700), range(1920, ROWS)
OFFSETS = [("room.t2", ENDED_FAULT, 5), ("room.t4", OPEN_FAULT, 6), ("room.t6", NEW_FAULT, -6)]
VIEWS = ["readings", "verdicts", "verdict_sensors", "estimates", "clusters", "trainings", "sensors", "gaps"]


def site():
    """Six thermometers in one room, as (ROWS, 6). The fixture holds these values, so they must never change."""
    random, rows = np.random.RandomState(1), np.arange(ROWS)  # unlike default_rng, the same in every NumPy
    ripple = np.convolve(random.normal(0, 0.05, ROWS), 0.97 ** np.arange(200))[:ROWS]
    room = np.sin(2 * np.pi * rows / 360) + ripple
    room += 5 * np.clip(np.minimum((rows - EVENT.start) / 6, (EVENT.stop - rows) / 12), 0, 1)
    values = 20 + np.arange(6) / 3 + room[:, None] * (1 + np.arange(6) / 20) + random.normal(0, 0.02, (ROWS, 6))
    for name, span, offset in OFFSETS:
        values[span, NAMES.index(name)] += offset
    return values.round(2)


def at(row):
    return iso(T0 + row * PERIOD)


def write_recording(path, start=0, stop=STORED):
    lines = [",".join([at(row), *map(str, values)]) for row, values in enumerate(site()[start:stop].tolist(), start)]
    Path(path).write_text("\n".join([",".join(["time", *NAMES]), *lines, ""]))
    return path


def copy_state(release, folder):
    """Works on a copy, since whatever writes would migrate the fixture."""
    copy = shutil.copytree(FIXTURES / f"release{release}", folder / "state")
    assert query(copy, "pragma user_version") == [(release,)]
    return copy


def selects(state, views=VIEWS):
    """For each view, the query of the columns that it has now. A migration may add others."""
    columns = {view: query(state, "select name from pragma_table_info(?)", view) for view in views}
    quoted = {view: ", ".join(f'"{name}"' for (name,) in names) for view, names in columns.items()}
    return {view: f"select {names} from {view}" for view, names in quoted.items()}


def contents(state, queries):
    return {view: query(state, select) for view, select in queries.items()}
