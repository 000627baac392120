"""Converts the arrays of a model of format 2, so that it serves until the next training.

Its networks, Gaussians and virtual sensors carry over as they are. It did not record what is usual for each measure, so
that is estimated from its limits and from its ordinary changes.
"""

import numpy as np

from iotcad.detect.features.measures import MEASURES
from iotcad.detect.models.windows import LAGS

_DROPPED = ("limits.", "statistics.smooth", "statistics.usual_low", "statistics.collapse")
_HIGH_DEVIATIONS = 3.5  # the 99th percentile of a change's size; real changes have heavier tails than a Gaussian
_EXTREME = 1.5  # times the 99th percentile


def convert(old: dict[str, np.ndarray], rows: float) -> dict[str, np.ndarray]:
    """`rows` is the length of the history that the model was trained on."""
    new = {key: array for key, array in old.items() if not key.startswith(_DROPPED)}
    spread, run = old["statistics.spread"], old["statistics.longest_run"]
    statistics = {
        "rows": np.full(len(spread), rows),
        "longest_rest": np.where(old["statistics.bursty"], max(rows, 1), run),
        "still": run / (run + 3),
        "zeros": 0.5 * (old["statistics.lowest"] == 0),
        "low": old["statistics.low"][0],
        "kind": np.arange(len(spread)),
        "high": old["statistics.high"][0],
    }
    new |= {f"statistics.{name}": array for name, array in statistics.items()}
    for name, window in MEASURES.items():
        median, high = _estimate(old, name.rpartition(" ")[0], window)
        new[f"usual.{name}"] = np.array(np.broadcast_arrays(median, high, _EXTREME * high, high))
    return new


def _estimate(old: dict[str, np.ndarray], kind: str, rows: int) -> tuple[np.ndarray | float, np.ndarray]:
    """The median of a measure, and the 99th percentile of its size."""
    spread, skill = old["statistics.spread"], old["virtual.change_skill"]

    def limit(check: str) -> np.ndarray:
        return np.asarray(old[f"limits.{check}"][:2].max(0) / spread / _EXTREME)

    step = old["scaling.behind"][-1] / spread
    change = (
        limit("jump") if rows == 1 else _HIGH_DEVIATIONS * old["scaling.behind"][np.abs(LAGS - rows).argmin()] / spread
    )
    match kind:
        case "residual" if rows > 1:
            return 0.0, np.hypot(change * np.sqrt(1 - skill), step)
        case "level" | "level apart" | "median" | "misfit":
            return 0.0, _EXTREME * limit("level" if rows < 64 else "bias")
        case "roughness":
            return step, _HIGH_DEVIATIONS * step
        case "gain" | "agreement":
            return np.sqrt(skill) if kind == "agreement" else -np.log(np.maximum(skill, 0.05)), np.ones_like(spread)
        case "slope" | "lag":
            return 0.0, np.ones_like(spread)
        case "flat":
            return 0.0, old["statistics.longest_run"]
        case "shared" | "peer":
            return 0.0, limit(f"{kind} error {rows}")
    return 0.0, change
