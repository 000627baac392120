"""The hydraulic rig of Helwig, Pignanelli and Schütze, as the hub's benchmarks split and label it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.papers.common import SHARED
from iotcad.store.queries.hub import NORMAL

NODES = {
    "hydraulics": ("PS1", "PS2", "PS3", "FS1", "EPS1", "SE"),
    "cooling": ("PS4", "PS5", "PS6", "FS2", "CE", "CP"),
    "tank": ("TS1", "TS2", "TS3", "TS4", "VS1"),
}
FIELDS = [field for fields in NODES.values() for field in fields]
SENSORS = [f"{node}/rig.{field}" for node, fields in NODES.items() for field in fields]
CYCLE = 60  # rows
BLOCK = 10  # cycles in one state that stay together, since neighbouring cycles are near copies
# "binary" is the paper's task, a failing cooler against a sound one. A valve's lag shows once a cycle.
WINDOWS = {"binary": 10, "states": CYCLE}


@dataclass(frozen=True)
class Part:
    numbers: np.ndarray  # (moments,), with a gap between blocks
    moments: np.ndarray  # (moments, window, sensors)
    names: np.ndarray  # (moments,): classes


def load(task):
    """What the hub is given, of which it holds out a quarter as validation; and the test part."""
    table = pd.read_csv(SHARED / "data" / "papers" / "cmhs.csv.gz")
    cycles = table[FIELDS].to_numpy().reshape(-1, CYCLE, len(FIELDS))
    cooler, valve = table[["cooler", "valve"]].to_numpy()[::CYCLE].T
    runs = np.split(np.arange(len(cycles)), np.flatnonzero(np.diff(cooler) | np.diff(valve)) + 1)
    blocks = [block for run in runs for block in np.array_split(run, max(round(len(run) / BLOCK), 1))]
    tested, random = np.zeros(len(cycles), bool), np.random.default_rng(0)
    for state in sorted(set(zip(cooler, valve, strict=True))):
        own = [block for block in blocks if (cooler[block[0]], valve[block[0]]) == state]
        for drawn in random.permutation(len(own))[: len(own) // 4]:
            tested[own[drawn]] = True
    if task == "binary":
        names, used = np.where(cooler == 3, "cooler 3", NORMAL), cooler != 20
    else:
        names, used = np.array([f"cooler {c} valve {v}" for c, v in zip(cooler, valve, strict=True)]), cooler > 0
        names[(cooler == 100) & (valve == 100)] = NORMAL
    each = CYCLE // WINDOWS[task]
    places = np.concatenate([block + gaps for gaps, block in enumerate(blocks)])
    numbers = places[:, None] * each + np.arange(each) + 1
    return [
        Part(numbers[own].ravel(), cycles[own].reshape(-1, WINDOWS[task], len(FIELDS)), np.repeat(names[own], each))
        for own in (used & ~tested, used & tested)
    ]


def f1(truth, named):
    """Of abnormal against normal."""
    truth, named = truth != NORMAL, named != NORMAL
    return 2 * np.sum(truth & named) / (truth.sum() + named.sum())


STATES = [("cooler", 1, state) for state in ("3", "20", "100")] + [
    ("valve", 3, state) for state in ("73", "80", "90", "100")
]
STATE_NAMES = [f"{part} {state}" for part, _, state in STATES]


def by_state(truth, named):
    """For each state of the cooler and of the valve, the share of its cycles that were given that state."""
    truth, named = (
        np.array([name.replace(NORMAL, "cooler 100 valve 100").split() for name in names]) for names in (truth, named)
    )
    return [f"{np.mean(named[truth[:, word] == state, word] == state):.3f}" for _, word, state in STATES]
