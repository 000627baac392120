"""A model at work on today's sensors, which need not be the ones that it was trained on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.evidence import DEPTH
from iotcad.detect.iforest.witness import Witness
from iotcad.detect.model import Model
from iotcad.detect.records import History
from iotcad.detect.seating import Seating


@dataclass(frozen=True)
class Signs:
    """What one row shows; the last axis is the configured sensors. Those that no model knows score 0."""

    time: float
    values: np.ndarray  # NaN where there was no reading
    outside: np.ndarray  # bool: beyond the configured range
    scores: np.ndarray  # (CHECKS, sensors), where 1 is the limit
    sizes: np.ndarray  # (CHECKS, sensors), signed
    expected: np.ndarray  # the level, going by the trusted peers; NaN without a model
    step: np.ndarray  # the change since the last row, going by the same; NaN also after a gap
    band: np.ndarray  # (2, sensors): how far below and above the level a reading is ordinary
    mean_band: np.ndarray  # the same for the mean of several
    texture: np.ndarray  # the second witness's (lasting and lately, sensors) scores; 0 without it

    @classmethod
    def blank(cls, time: float, values: np.ndarray, outside: np.ndarray) -> "Signs":
        nothing, unknown = np.zeros((c.CHECKS, len(values))), np.full((4, len(values)), np.nan)
        return cls(
            time, values, outside, nothing, nothing, unknown[0], unknown[1], unknown[2:], unknown[2:], nothing[:2]
        )


class Watch:
    def __init__(self, model: Model, generation: int, names: Sequence[str], sensitivity: float) -> None:
        self.model, self.generation = model, generation
        self._evidence = model.evidence()
        self._witness = model.textures and Witness(model.textures)
        self._shift = np.zeros(len(model.sensors))
        self._column = {name: index for index, name in enumerate(model.sensors)}
        self.align(names, sensitivity)

    def align(self, names: Sequence[str], sensitivity: float) -> None:
        """Follow a change of the config."""
        self._limits = self.model.limits.at(sensitivity)
        self._texture_gain = min(sensitivity, 1)  # its limits have no margin to give up
        self._no_texture = np.zeros((2, len(names)))
        configured = {name: index for index, name in enumerate(names)}
        self._to_model = np.array([configured.get(name, -1) for name in self.model.sensors], int)
        self._from_model = np.array([self._column.get(name, -1) for name in names], int)
        self._aligned = tuple(names) == self.model.sensors
        self.cluster = self._theirs(Seating(self.model.layout).cluster, 0)  # 0: not in the model
        self.memory = self._theirs(self.model.habits.memory, np.inf)
        self.longest_gap = self._theirs(self.model.habits.longest_gap, np.nan)

    def shift(self, by: Mapping[str, float]) -> None:
        """Take these sensors' levels to have moved for good, until a model comes that has learned them."""
        for name in by.keys() & self._column.keys():
            self._shift[self._column[name]] += by[name]
            self._evidence.held[:, self._column[name]] -= by[name]
            if self._witness:
                self._witness.excused[self._column[name]] = True

    def warm(self, recent: History, doubted_until: np.ndarray) -> None:
        """Catch up on the latest rows, passing over each sensor's up to the time in `doubted_until`."""
        column = {name: index for index, name in enumerate(recent.sensors)}
        order = [column.get(name, -1) for name in self.model.sensors]
        values = np.pad(recent.values.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)[:, order]
        until = self._ours(doubted_until, np.inf)
        for row in range(max(0, len(values) - DEPTH), len(values)):
            due = row >= len(values) - c.SWING_ROWS[-1]
            self._evidence.push(recent.times[row], values[row] - self._shift, recent.times[row] <= until, due)

    def skip(self, rows: int) -> None:
        nothing = np.full(len(self._shift), np.nan)
        for _ in range(min(rows, DEPTH)):
            self._evidence.push(0.0, nothing, np.isnan(nothing), forecast=False)

    def see(self, time: float, values: np.ndarray, outside: np.ndarray, doubted: np.ndarray) -> Signs:
        self._evidence.push(time, self._ours(values, np.nan) - self._shift, self._ours(doubted, True))
        measures = self._evidence.measure()
        bands = self._theirs(self._limits.band(measures), np.nan)
        return Signs(
            time,
            values,
            outside,
            scores=self._theirs(self._limits.scores(measures), 0),
            sizes=self._theirs(measures.size, 0),
            expected=self._theirs(self._evidence.expected[0] + self._shift, np.nan),
            step=self._theirs(self._evidence.expected[1], np.nan),
            band=bands[:, 0],
            mean_band=bands[:, 1],
            texture=self._texture(doubted),
        )

    def distrust(self, sensors: np.ndarray, misled: int) -> None:
        columns = self._from_model[sensors]
        self._evidence.distrust(columns[columns >= 0], misled)

    def past(self, rows: int) -> np.ndarray:
        """(rows, sensors): the readings, the latest first."""
        return self._theirs(self._evidence.held[:rows] + self._shift, np.nan)

    def hindsight(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Each (rows, sensors): the levels and the steps of those rows, going by the peers that are trusted now."""
        said = self._evidence.hindsight(rows)
        return self._theirs(said[:, 0] + self._shift, np.nan), self._theirs(said[:, 1], np.nan)

    def _texture(self, doubted: np.ndarray) -> np.ndarray:
        if not self._witness:
            return self._no_texture
        self._witness.see(self._evidence.held, self._ours(doubted, True))
        return self._theirs(np.array([self._witness.lasting, self._witness.lately]) * self._texture_gain, 0)

    def _ours(self, theirs: np.ndarray, absent: float) -> np.ndarray:
        return theirs if self._aligned else _pick(theirs, self._to_model, absent)

    def _theirs(self, ours: np.ndarray, absent: float) -> np.ndarray:
        return ours if self._aligned else _pick(ours, self._from_model, absent)


def _pick(array: np.ndarray, columns: np.ndarray, absent: float) -> np.ndarray:
    """Reorder the last axis; column -1 is filled with `absent`."""
    return np.concatenate([array, np.full((*array.shape[:-1], 1), absent, array.dtype)], axis=-1)[..., columns]
