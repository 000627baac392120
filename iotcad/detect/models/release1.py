"""Converts the arrays of a model of format 1 to those of format 2.

Its networks and Gaussians of forecast errors carry over as they are. Its clusters' Gaussians of levels and of changes
become virtual sensors, and each check takes the limit of the one that it replaced.
"""

import numpy as np

from iotcad.detect.models.groups import Groups

_HORIZONS, _CHANGES, _LEVELS = slice(4), 4, 8  # its Gaussians
_JUMP, _FLAT, _SHARED, _PEER, _LEVEL, _MEAN_LEVEL, _FAR = 0, 2, 4, 8, 13, 14, 15  # its checks
_WIDENING = 2.0  # of its limits on forecast errors, which were not measured on errors that are split as they are now
_STEPS_PER_CHANGE = 0.5  # it stored no resolution, so this share of one row's usual change stands in


def convert(old: dict[str, np.ndarray], groups: Groups) -> dict[str, np.ndarray]:
    new = {key: array for key, array in old.items() if not key.startswith(("habits.", "limits.", "extremes"))}
    new |= {key: array[_HORIZONS] for key, array in old.items() if key.startswith("gaussians.")}
    ordinary, least = np.array([old["limits.down"], old["limits.up"]]), old["limits.least"]
    ordinary[:, _SHARED : _PEER + 4] *= _WIDENING
    centre, spread = old["scaling.centre"], old["scaling.spread"]
    low, high = centre - ordinary[0, _FAR], centre + ordinary[1, _FAR]
    statistics = {"hold": old["habits.patience"], "longest_gap": old["habits.longest_gap"], "spread": spread}
    statistics |= {"longest_run": ordinary[1, _FLAT], "resolution": _STEPS_PER_CHANGE * old["scaling.ahead"][0]}
    statistics |= {
        "low": np.array([low, low]),
        "high": np.array([high, high]),
        "lowest": old["habits.low_rest"],
        "highest": old["habits.high_rest"],
    }
    statistics["bursty"] = centre - statistics["lowest"] <= 0.1 * (statistics["highest"] - centre)
    statistics["level_spread"] = np.maximum(spread, ordinary[1, _JUMP])
    new |= {f"statistics.{key}": array for key, array in statistics.items()}

    replaced = {"jump": _JUMP, "bias": _MEAN_LEVEL, "level": _LEVEL}
    for place, rows in enumerate((4, 8, 16, 32)):
        replaced |= {f"shared error {rows}": _SHARED + place, f"peer error {rows}": _PEER + place}
    new |= {f"limits.{name}": np.array([*ordinary[:, at], least[at]]) for name, at in replaced.items()}

    group, slot = np.divmod(groups.slot, groups.sensor.shape[1])
    own = np.arange(len(slot))[:, None]
    peers = groups.related[group, slot] & (groups.sensor[group] != own)
    slots = np.column_stack([slot, np.broadcast_to(np.arange(peers.shape[1]), peers.shape)])
    used = np.column_stack([np.ones_like(slot), peers]).astype(bool)
    columns = np.where(used, groups.sensor[group[:, None], slots], own)
    new |= {"virtual.predictors": columns[:, 1:], "virtual.mean": old["gaussians.mean"][_LEVELS]}
    for name, view in (("level", _LEVELS), ("change", _CHANGES)):
        correlation, deviation = old["gaussians.correlation"][view], old["gaussians.deviation"][view][columns]
        among = correlation[group[:, None, None], slots[:, :, None], slots[:, None]]
        among = np.where(used[:, :, None] & used[:, None], among, 1e12 * np.eye(used.shape[1]))  # fillers weigh nothing
        new[f"virtual.{name}s"] = among * deviation[:, :, None] * deviation[:, None]
        new[f"virtual.{name}_skill"] = np.maximum(1 - 1 / np.linalg.inv(among)[:, 0, 0], 0)
    return new
