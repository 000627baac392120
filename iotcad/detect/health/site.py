"""All sensors against each other, and which of them have drifted.

A drifting sensor pulls the predictions of its peers along. So the sensor whose removal leaves the others most in
agreement is set aside, and predicts no other. That is repeated until the rest agree (backward elimination). A
sensor that then agrees with the rest was set aside by mistake, and is taken back. Each suspect is tried as the first,
and the explanation with the fewest drifted sensors stands.
"""

import math
from collections.abc import Mapping, Sequence, Set

import numpy as np

from iotcad.detect.health import baseline
from iotcad.detect.health.baseline import Baseline, Comparison
from iotcad.detect.health.days import HOURS
from iotcad.detect.health.estimate import Estimate, estimate
from iotcad.detect.health.records import HealthSettings

SUSPECTS = 4  # of the sensors that are furthest out, so many are tried in each round
SUSPECT_SIZE = 0.75  # margins; a drift bends the peers' estimates before it is certain itself
LEAST_PRESENT = 0.5  # the share of a sensor's latest hours on which a predictor must be known too


class Site:
    """Sensors are known by their columns, and days by their places in `values`."""

    def __init__(
        self,
        values: np.ndarray,
        judged: Sequence[int],
        references: Set[int],
        hinted: Mapping[int, Set[int]],
        settings: HealthSettings,
    ) -> None:
        """`values` is (whole days of hours, sensors). `hinted` has the peers that the config names."""
        self.values, self.settings, self._references = values.copy(), settings, frozenset(references)
        self.days = len(values) // HOURS
        self.baselines: dict[int, Baseline] = {}
        self._compared: dict[tuple[int, frozenset[int]], Comparison | None] = {}
        self._known = np.isfinite(values)
        for column in judged:
            days = self._baseline_days(column)
            if days and (fitted := baseline.fit(values, column, days, references | hinted[column], settings)):
                self.baselines[column] = fitted
        self._predictors = {column: frozenset(own.columns[1:].tolist()) for column, own in self.baselines.items()}
        self._estimated: dict[tuple[int, frozenset[int], range], Estimate | None] = {}

    def days_heard(self, column: int) -> np.ndarray:
        return np.flatnonzero(self._known[:, column].reshape(-1, HOURS).any(1))

    def compare(self, column: int, distrusted: Set[int], days: range) -> Comparison | None:
        """Against the predictors that were heard on the last of those days. None if it has no peers among them."""
        predictors = self.baselines[column].columns[1:]
        lately = self._known[max(days.stop - self.settings.present_days, days.start) * HOURS : days.stop * HOURS]
        lately = lately[lately[:, column]]
        present = lately[:, predictors].sum(0) >= LEAST_PRESENT * len(lately)
        trusted = frozenset(predictors[present].tolist()) - distrusted
        by_references = self._comparison(column, trusted & self._references)
        if by_references and by_references.skill >= self.settings.reference_skill:
            return by_references
        return self._comparison(column, trusted)

    def estimate(self, column: int, distrusted: Set[int], days: range) -> Estimate | None:
        key = column, self._predictors[column].intersection(distrusted), days
        if key not in self._estimated:
            comparison = self.compare(column, distrusted, days)
            self._estimated[key] = comparison and estimate(comparison, self.baselines[column].days, days, self.settings)
        return self._estimated[key]

    def drifted(self, days: range, distrusted: Set[int]) -> Set[int]:
        """The sensors that must predict no other on the last of those days, with those that are `distrusted` anyway."""
        starts = _suspects(self._sizes(distrusted, days))
        solutions = [self._eliminate({*distrusted, start}, distrusted, days) for start in starts]
        return min(solutions, key=lambda aside: (len(aside), self._disagreement(aside, days)), default=distrusted)

    def correct(self, column: int, first_hour: int, offset: float) -> None:
        """Takes an offset off a sensor's readings from that hour on."""
        self.values[first_hour:, column] -= offset
        self._compared = {key: known for key, known in self._compared.items() if column not in (key[0], *key[1])}
        self._estimated = {}

    def _eliminate(self, aside: Set[int], distrusted: Set[int], days: range) -> Set[int]:
        while suspects := _suspects(self._sizes(aside, days)):
            aside = min(({*aside, suspect} for suspect in suspects), key=lambda more: self._disagreement(more, days))
        for column in sorted(aside - distrusted):
            if (own := self.estimate(column, aside, days)) and own.size <= SUSPECT_SIZE:
                aside = aside - {column}
        return aside

    def _sizes(self, aside: Set[int], days: range) -> dict[int, float]:
        """Of the sensors that are not set aside."""
        estimates = {column: self.estimate(column, aside, days) for column in self.baselines if column not in aside}
        return {column: found.size for column, found in estimates.items() if found}

    def _disagreement(self, aside: Set[int], days: range) -> float:
        return sum(math.log1p(size * size) for size in self._sizes(aside, days).values())

    def _comparison(self, column: int, trusted: frozenset[int]) -> Comparison | None:
        if (column, trusted) not in self._compared:
            found = self.baselines[column].compare(self.values, trusted, self.settings)
            self._compared[column, trusted] = found if found and found.skill >= self.settings.least_skill else None
        return self._compared[column, trusted]

    def _baseline_days(self, column: int) -> range | None:
        heard, settings = self.days_heard(column), self.settings
        if len(heard) < settings.least_days:
            return None
        count = min(round(settings.baseline_share * len(heard)), settings.baseline_days)
        return range(heard[0], heard[count - 1] + 1)


def _suspects(sizes: Mapping[int, float]) -> list[int]:
    suspects = [column for column, size in sizes.items() if size > SUSPECT_SIZE]
    return sorted(suspects, key=sizes.__getitem__, reverse=True)[:SUSPECTS]
