"""Notices sensors that have stopped reporting. Needs no model: it learns each sensor's rhythm as it listens."""

from collections.abc import Sequence

import numpy as np

MARGIN = 3.0  # times a sensor's longest ordinary gap
LEAST_ROWS, LEAST_SECONDS = 12, 5.0  # no shorter silence is a dropout
KNOWN_AFTER = 20  # reports; until then a sensor may be one that only speaks when something changes
UNKNOWN_SECONDS = 6 * 3600.0  # and may keep quiet for this long
FORGET = 0.999  # per report, so that one long gap is not held against a sensor for ever
TOGETHER_ROWS = 2

_SILENT, _LONGEST, _REPORTS = range(3)


class Silence:
    def __init__(self, period: float) -> None:
        self._least = max(LEAST_ROWS, LEAST_SECONDS / period)
        self._unknown = max(self._least, UNKNOWN_SECONDS / period)
        self._names: Sequence[str] = ()
        self._state = np.zeros((3, 0))

    @property
    def rows(self) -> np.ndarray:
        """Since each sensor's last reading, not counting the time that the node itself was away."""
        return self._state[_SILENT]

    def align(self, names: Sequence[str]) -> None:
        known = dict(zip(self._names, self._state.T, strict=True))
        self._names = names
        self._state = np.array([known.get(name, np.zeros(3)) for name in names]).reshape(-1, 3).T.copy()

    def expect(self, longest_gap: np.ndarray) -> None:
        """Take over what training found, NaN where nothing, for the sensors whose rhythm is not yet known."""
        new = np.isfinite(longest_gap) & (self._state[_REPORTS] < KNOWN_AFTER)
        self._state[_LONGEST, new], self._state[_REPORTS, new] = longest_gap[new], KNOWN_AFTER

    def count(self, fresh: np.ndarray) -> None:
        """Takes a row. `fresh` is (sensors,), bool: a reading came."""
        silent, longest, reports = self._state
        silent += reports > 0  # a late starter is not missed before it has started
        gap = silent
        if silent.max(initial=0) > self._least:
            # A dropout stretches the ordinary gap only a little, so a sensor has to do it often to be let off.
            limit = self._limit()
            gap = np.where(silent > limit, limit / 2, silent)
        np.maximum(longest * FORGET, gap, out=longest, where=fresh)
        reports += fresh
        silent[fresh] = 0

    def excuse(self, working: np.ndarray) -> None:
        """Forgets the silence of the sensors in maintenance. `working` is (sensors,), bool."""
        self._state[_SILENT, working] = 0

    def overdue(self, reported: list[int]) -> tuple[np.ndarray, float]:
        """The sensors, bar those `reported`, that fell silent together, and their score."""
        silent, longest, _ = self._state
        if silent.max(initial=0) <= self._least:
            return np.zeros(0, int), 0.0
        score = silent / self._limit()
        score[reported] = 0
        if score.max() <= 1:
            return np.zeros(0, int), 0.0
        first = score.argmax()
        # A source that fails takes all its sensors along, and each was last heard within its own rhythm of that time.
        along = (np.abs(silent - silent[first]) <= TOGETHER_ROWS + np.minimum(longest, longest[first])) & (score > 0)
        return np.flatnonzero(along & (silent > np.maximum(longest, self._least / 2))), float(score[first])

    def _limit(self) -> np.ndarray:
        least = np.where(self._state[_REPORTS] < KNOWN_AFTER, self._unknown, self._least)
        return np.asarray(np.maximum(MARGIN * self._state[_LONGEST], least))
