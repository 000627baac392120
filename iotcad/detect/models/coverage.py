"""What a model can say of each sensor: its peers, its expected band, and how small a lasting offset it would find."""

import numpy as np

from iotcad.detect.features.peers import Peers
from iotcad.detect.models.model import Model
from iotcad.detect.models.roles import Conversion
from iotcad.detect.models.virtual import SKILLED
from iotcad.detect.records import Coverage, Sensor

BAND = 1.5  # times the usual distance from the virtual sensor: a healthy sensor stays within this
SMALLEST_OFFSET = 2.0  # bands; `benchmarks.accuracy.coverage` measures how often an offset of this size is found
LEARNED_SPREADS, EXTRAPOLATION = 3.0, 0.3  # of the way that a prediction lies beyond so many, this share may be wrong
LEAST_SUPPORT = 0.05  # the share of a virtual sensor's weights that must lie on known predictors


def margin(sensitivity: float | np.ndarray) -> float | np.ndarray:
    """The factor by which a band is wider than what is usual."""
    return 1 + (BAND - 1) / sensitivity


def band(model: Model, sensitivity: float | np.ndarray) -> np.ndarray:
    """(sensors,): how far from its virtual sensor a healthy sensor may lastingly lie, in its unit."""
    usual = (model.usual["level 64"].high + model.statistics.floor) * model.statistics.spread
    return np.asarray(usual * margin(sensitivity))


def coverage(model: Model, sensitivity: float) -> list[Coverage]:
    found, virtual = [], model.virtual
    for column, (name, width) in enumerate(zip(model.sensors, band(model, sensitivity).tolist(), strict=True)):
        skill = float(virtual.level_skill[column])
        peers = tuple(model.sensors[peer] for peer in virtual.useful(column)) if skill >= SKILLED else ()
        offset = SMALLEST_OFFSET * width if peers and model.role(name).is_level else None
        found.append(Coverage(name, peers, skill, offset, model.role(name)))
    return found


def expected(model: Model, values: np.ndarray, sensitivity: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """For (rows, the model's sensors), NaN where unknown: the virtual sensors' values, and their bands' half widths.

    A band widens as predictors go missing or leave what was learned. A sensor without peers is expected at its mean.
    """
    conversion = Conversion(model.roles, model.directions, model.period)
    conversion.align([*map(Sensor, model.sensors)])
    values, mean, spread = conversion(0, values), model.virtual.mean, model.statistics.spread
    regression = Peers.of(model.virtual, spread, np.arange(len(spread))).levels
    skilled = model.virtual.level_skill >= SKILLED
    value = mean + spread * np.where(skilled, regression.predict(regression.impute((values - mean) / spread)), 0)
    support = np.where(skilled, regression.support(np.isfinite(values)), 1)
    predictable = (support >= LEAST_SUPPORT) & [model.role(name).is_level for name in model.sensors]
    beyond = np.maximum(np.abs(value - mean) - LEARNED_SPREADS * spread, 0)
    width = band(model, sensitivity) / support + EXTRAPOLATION * beyond
    return np.where(predictable, value, np.nan), np.where(predictable, width, np.nan)
