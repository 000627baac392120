"""The classifier's features, in groups by the kind of evidence. No feature has a unit."""

from collections.abc import Callable

import numpy as np

from iotcad.detect.features.context import Context, Features
from iotcad.detect.features.like import like_sensors
from iotcad.detect.features.measures import (
    CHANGE_WINDOWS,
    FLAT_ROWS,
    FORECAST_WINDOWS,
    LEVEL_WINDOWS,
    MEDIAN_WINDOWS,
    MOVEMENT_WINDOWS,
    ROUGHNESS_WINDOWS,
    second_differences,
)
from iotcad.detect.features.signals import STRIDE
from iotcad.detect.features.sliding import Sliding, highest, lagged, largest, latest, rows_since
from iotcad.detect.models.statistics import LEVEL_ROWS
from iotcad.detect.models.windows import DAY

JUMP_WINDOWS = (16, 64, 384)


def own_change(given: Context) -> Features:
    """How much the sensor has moved, and whether its peers moved too."""
    found: Features = {}
    for rows in CHANGE_WINDOWS:
        name = f"change {rows}"
        found |= given.compared(name) | given.around(name, given.score(name))
    return found | {f"change {rows} in spreads": given.measures[f"change {rows}"] for rows in (16, 256)}


def change_residual(given: Context) -> Features:
    """How much of that movement its peers fail to explain."""
    found: Features = {}
    trusted, floor = Sliding(given.signals.trusted_path, given.at), given.statistics.floor
    for rows in CHANGE_WINDOWS:
        own, name = given.measures[f"change {rows}"], f"residual {rows}"
        found |= given.compared(name)
        found |= {f"{kind} {rows}": given.score(f"{kind} {rows}") for kind in ("apart", "twin")}
        for kind in ("residual", "twin"):
            found[f"{kind} {rows} / change"] = given.measures[f"{kind} {rows}"] * own / (own**2 + floor**2)
        if rows > 1:
            found |= given.blame(name, own, trusted.change(rows), given.peers.change_precision)
    return found


def level_residual(given: Context) -> Features:
    """How far the sensor lies from its virtual sensor, and how steadily."""
    (signals, at), floor = given.signals.latest(given.at, LEVEL_WINDOWS[-1]), given.statistics.floor
    level, trusted = Sliding(signals.level, at), Sliding(signals.trusted_level, at)
    squares, signs = Sliding(signals.level_residual**2, at), Sliding(np.sign(signals.level_residual.round(9)), at)
    found = {"level 4": given.score("level 4")}
    for rows in LEVEL_WINDOWS[1:]:
        name = f"level {rows}"
        mean = given.measures[name]
        found |= given.compared(name) | given.around(name, given.score(name))
        found |= given.blame(name, level.mean(rows), trusted.mean(rows), given.peers.level_precision)
        found[f"{name} / earlier peak"] = np.abs(mean) / (given.peaks.earlier[name] + floor)
        found[f"{name} / extreme"] = given.over(name, given.usual[name].extreme)
        found[f"{name} in spreads"] = np.abs(mean)
        found[f"{name} / scatter"] = np.abs(mean) / (np.sqrt(np.abs(squares.mean(rows) - mean**2)) + floor)
        found[f"{name} apart"] = given.score(f"level apart {rows}")
        found[f"{name} outward"] = level.mean(rows) * np.sign(mean)
        found[f"{name} still so"] = given.measures["level 4"] * mean / (mean**2 + floor**2)
        found[f"{name} by change"] = given.measures[f"residual {rows}"] * mean / (mean**2 + floor**2)
        found[f"{name} by own change"] = given.measures["change 256"] * mean / (mean**2 + floor**2)
    for name in (f"median {rows}" for rows in MEDIAN_WINDOWS):
        found |= given.compared(name) | {f"{name} in spreads": np.abs(given.measures[name])}
        found[f"{name} / extreme"] = given.over(name, given.usual[name].extreme)
        found[f"{name} / earlier peak"] = np.abs(given.measures[name]) / (given.peaks.earlier[name] + floor)
    return found | {"level 256 one-sided": np.abs(signs.mean(256))}


def jumps(given: Context) -> Features:
    """The largest recent step that the peers do not explain: its size, its age, and how much of it is left."""
    (signals, at), floor = given.signals.latest(given.at, JUMP_WINDOWS[-1]), given.statistics.floor
    own_steps = signals.path - lagged(signals.path, 1)
    residual_steps = signals.residual_path_apart - lagged(signals.residual_path_apart, 1)
    unexplained = np.clip(residual_steps, np.minimum(own_steps, 0), np.maximum(own_steps, 0))
    step_scores = np.abs(own_steps) / given.scale("change 1")
    nearby_scores = np.maximum(step_scores, lagged(step_scores, 1))
    compressed, twin = np.log1p(nearby_scores), given.peers.twin
    on_device, on_twin = (
        given.peers.on_device(compressed),
        compressed[:, twin.predictors[:, 0]] * (twin.weights[:, 0] != 0),
    )
    on_site = (nearby_scores > 2).mean(1)
    columns, found = np.arange(own_steps.shape[1]), Features()
    for rows in JUMP_WINDOWS:
        size, ago = largest(unexplained, at, rows)
        when, name = at[:, None] - ago, f"jump {rows}"
        after, share = np.minimum(when + 1, at[:, None]), size / (size**2 + floor**2)
        path_range = highest(signals.path, at, rows + 1) + highest(-signals.path, at, rows + 1)
        found |= {
            name: np.abs(size) / given.scale("apart 1"),
            f"{name} / extreme": np.abs(size) / (given.usual["change 1"].extreme + floor),
            f"{name} / recent peak": np.abs(size) / (given.peaks.recent["change 1"] + floor),
            f"{name} / recent faults": np.abs(size) / (given.peaks.with_faults["change 1"] + floor),
            f"{name} in spreads": size,
            f"{name} age": ago,
            f"{name} left": (signals.residual_path_apart[at] - signals.residual_path_apart[when - 1, columns]) * share,
            f"{name} next step": (signals.path[after, columns] - signals.path[when, columns]) * share,
            f"{name} own step": own_steps[when, columns] * share,
            f"{name} away from peers": np.sign(size) * given.measures["level apart 4"] / given.scale("level apart 4"),
            f"{name} / range": np.abs(size) / (path_range + floor),
            f"{name}: device": on_device[after, columns],
            f"{name}: twin": on_twin[after, columns],
            f"{name}: site": on_site[after],
        }
    return found


def extremes(given: Context) -> Features:
    """How far the sensor lies outside all that it read in training, and whether it has fallen to nothing."""
    (signals, at), statistics = given.signals.latest(given.at, LEVEL_ROWS), given.statistics
    values = signals.rows.values
    width = statistics.highest - statistics.lowest + statistics.spread
    above, below = np.fmax(values - statistics.highest, 0) / width, np.fmax(statistics.lowest - values, 0) / width
    beyond = np.maximum(above, below)[at]
    found = given.around("beyond", beyond) | {
        "above": above[at],
        "below": below[at],
        "above lately": highest(above, at, LEVEL_ROWS),
        "below lately": highest(below, at, LEVEL_ROWS),
        "place in range": (values[at] - statistics.lowest) / width,
        "zero": (values[at] == 0) * (1 - statistics.zeros),
        "zero lately": Sliding((values == 0).astype(float), at).mean(LEVEL_ROWS) - statistics.zeros,
    }
    for side in ("above", "below"):
        name = f"{side} {LEVEL_ROWS}"
        found[f"{side} / recent peak"] = given.measures[name] / (given.peaks.with_faults[name] + statistics.floor)
    lowest_lately = np.fmin.reduce(latest(values, at, LEVEL_ROWS), axis=-1)
    found["share of lowest"] = np.where(statistics.lowest > 0, lowest_lately / (np.abs(statistics.lowest) + 1e-30), 1)
    return found


def roughness(given: Context) -> Features:
    """How much the readings scatter from row to row."""
    (signals, at), least = given.signals.latest(given.at, ROUGHNESS_WINDOWS[-1]), given.statistics.floor / 10
    bends = Sliding(np.abs(second_differences(signals.level)), at)
    travel, found = Sliding(np.abs(signals.level - lagged(signals.level, STRIDE)), at), {}
    for rows in ROUGHNESS_WINDOWS:
        name = f"roughness {rows}"
        size, usual = given.measures[name], given.usual[name]
        found[name] = size / (usual.high + least)
        found[f"{name} / median"] = (size + least) / (usual.median + least)
        found[f"{name} / recent peak"] = size / (np.maximum(given.peaks.with_faults[name], usual.median) + least)
        found[f"{name} / travel"] = bends.mean(rows) / (travel.mean(rows) + least)
        found |= given.around(name, found[name])
    return found


def response(given: Context) -> Features:
    """Whether the sensor still moves as much as, and in step with, its virtual sensor."""
    found: Features = {}
    for name in (f"{kind} {rows}" for kind in ("gain", "agreement", "slope", "lag") for rows in MOVEMENT_WINDOWS):
        usual, found[name] = given.usual[name], given.measures[name]
        found[f"{name} - median"] = found[name] - usual.median
        found[f"{name} / scatter"] = (found[name] - usual.median) / (usual.scatter + 0.05)
    for name in (f"misfit {rows}" for rows in MOVEMENT_WINDOWS):
        found |= given.compared(name)
        found[f"{name} / median"] = given.over(name, given.usual[name].median)
        found[f"{name} / earlier peak"] = given.over(name, given.peaks.earlier[name])
    return found | given.around("misfit 256", found["misfit 256"])


def flat_line(given: Context) -> Features:
    """For how long the very same value has come, and how far the sensor should have moved meanwhile."""
    signals, at, statistics = given.signals, given.at, given.statistics
    name, columns, readings = f"flat {FLAT_ROWS}", np.arange(len(statistics.spread)), signals.rows.fresh.cumsum(0)
    run = given.measures[name]
    predicted = signals.path - signals.residual_path
    travel = np.abs(predicted - lagged(predicted, STRIDE)).cumsum(0) / STRIDE
    start, against_rest = at[:, None] - run, run / (statistics.longest_rest + 4)
    return given.around("flat", against_rest) | {
        "flat": run,
        "flat readings": readings[at] - readings[start, columns],
        "flat / recent peak": run / (given.peaks.with_faults[name] + 4),
        "flat / extreme": run / (given.usual[name].extreme + 4),
        "flat / longest run": run / (statistics.longest_run + 4),
        "flat / longest rest": against_rest,
        "flat improbability": -run * np.log(np.clip(statistics.still, 0.01, 1)),
        "flat missed travel": (travel[at] - travel[start, columns]) / statistics.floor,
    }


def forecasts(given: Context) -> Features:
    """The LSTM's errors, as the cluster's Gaussian divides them, and how sure the LSTM was."""
    found: Features = {}
    for rows, widths in zip(FORECAST_WINDOWS, given.forecasts.widths, strict=True):
        found |= {f"{kind} {rows}": given.score(f"{kind} {rows}") for kind in ("peer", "shared", "missed")}
        found[f"band {rows}"] = widths
    return found


def peer_votes(given: Context) -> Features:
    """The votes of the paper's consensus: the sensor's own, its peers' and the whole site's."""
    own = {f"vote {kind}": vote for kind, vote in given.votes._asdict().items()}
    return own | given.around("vote", 2 * np.max(given.votes, axis=0))


def habits(given: Context) -> Features:
    """What kind of sensor it is, how well it is known, and how complete its recent rows are."""
    signals, at, statistics, usual = given.signals, given.at, given.statistics, given.usual
    known = Sliding(np.isfinite(signals.level).astype(float), at)
    found = {
        "level skill": given.virtual.level_skill,
        "change skill": given.virtual.change_skill,
        "twin correlation": given.peers.twin_correlation,
        "floor": statistics.floor,
        "still": statistics.still,
        "skew": (given.virtual.mean - statistics.lowest) / (statistics.highest - statistics.lowest + 1e-30),
        "range": (statistics.highest - statistics.lowest) / statistics.spread,
        "recent steps": given.peaks.with_faults["change 1"] / given.scale("change 1"),
        "usual step": usual["change 1"].high,
        "step tail": usual["change 1"].extreme / given.scale("change 1"),
        "abruptness": given.scale("change 1") / given.scale("change 16"),
        "usual level residual": usual["level 64"].high,
        "rows learned": np.log2(statistics.rows + 1).round(),
        "days learned": np.log2((statistics.rows * given.period / DAY).clip(1 / 8, 16)).round(),
        "staleness": (given.rows_unlearned[:, None] / (statistics.rows + 1)).clip(0, 2).round(1),
        "age": rows_since(signals.rows.fresh, at) / statistics.hold,
        "known 16": known.mean(16),
        "known 256": known.mean(256),
        "support": given.peers.levels.support(signals.trusted[at]),
    }
    return found | {
        f"unexplained {rows}": given.scale(f"residual {rows}") / given.scale(f"change {rows}") for rows in (4, 64)
    }


GROUPS: dict[str, Callable[[Context], Features]] = {
    group.__name__.replace("_", " "): group
    for group in (
        own_change,
        change_residual,
        level_residual,
        jumps,
        extremes,
        roughness,
        response,
        flat_line,
        forecasts,
        peer_votes,
        like_sensors,
        habits,
    )
}
