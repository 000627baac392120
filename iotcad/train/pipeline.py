"""Full and partial training (IoT-CAD, section 3.5).

A full training associates the sensors and learns everything anew. A partial one keeps the clusters, and carries the
networks and the limits forward over the rows that have come since.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from iotcad.context.association import associate
from iotcad.detect.evidence import Evidence, Habits
from iotcad.detect.features import Scaling
from iotcad.detect.forecast import Forecaster
from iotcad.detect.gaussian import Conditional
from iotcad.detect.model import Model
from iotcad.detect.records import History, Sensor
from iotcad.detect.seating import Seating
from iotcad.errors import TrainingError
from iotcad.train import calibration, describe, gaussians
from iotcad.train.fitting import fit_networks
from iotcad.train.recipe import MIN_ROWS, Recipe, Spread
from iotcad.train.shared import Shared
from iotcad.train.textures import fit_textures

BLOCKS = 12  # that a history is cut into for calibration
MOST_BLOCKS = 24  # kept over partial retrains
LEAST_READINGS = 20  # of a sensor, to learn anything about it

Progress = Callable[[float, str], None]


def train(
    history: History,
    sensors: Sequence[Sensor],
    recipe: Recipe,
    previous: Model | None = None,
    partial: bool = False,
    progress: Progress | None = None,
    spread: Spread = map,
    fleet: Shared | None = None,
) -> Model:
    """Learn from `history`, in which whatever must not be learned is NaN. TrainingError if no sound model comes.

    The clusters' networks are trained through `spread`, which changes no bit of the result. With `fleet`, they
    have its architecture, and a full training starts each from its weights if they pass on that cluster.
    """
    recipe = replace(recipe, forecaster=fleet.forecaster) if fleet else recipe
    tell = progress or (lambda share, stage: None)
    hints = {sensor.name: sensor for sensor in sensors}
    history = _usable(history, hints)
    base = previous if partial and previous and _continues(previous, history, recipe) else None
    if base:
        history = _columns(history, base.sensors)
    history, held, kin, (patience, longest_gap) = _cleaned(history, hints)
    alike = kin.alike
    rows = len(history.times)
    first = min(int(np.searchsorted(history.times, base.until, "right")), rows - MIN_ROWS // 3) if base else 0

    tell(0.02, "associating sensors")
    layout = base.layout if base else associate(history.sensors, held.values, recipe.epsilon)
    seating = Seating(layout)
    if base:  # a level that was accepted since has moved its sensor's centre
        scaling = replace(base.scaling, centre=describe.quantiles(held.values, [0.5])[0])
    else:
        scaling = describe.scaling(held, alike, seating)

    def fitting(share: float) -> None:
        tell(0.05 + 0.6 * share, "training networks")

    offered = fleet.weights if fleet and not base else None
    networks = fit_networks(held, scaling, seating, recipe, base, first, fitting, spread, offered)

    samples = gaussians.views(held.values, networks.rows, networks.errors)
    fitted = gaussians.fit(samples, scaling.spread, seating)
    residuals = gaussians.level_residuals(held.values, fitted, seating)
    habits = Habits(patience, longest_gap, *describe.rests(held.values), gaussians.memory(residuals))

    def without(block: range) -> Conditional:
        tell(0.65 + 0.35 * (block.start - first) / (rows - first), "calibrating")
        outside = (networks.rows < block.start) | (networks.rows >= block.stop)
        return Conditional(gaussians.fit(samples[:, outside], scaling.spread, seating), seating)

    edges = np.linspace(first, rows, max(1, round(BLOCKS * (rows - first) / rows)) + 1).astype(int)
    forecaster = Forecaster(networks.graph, networks.weights, seating)
    evidence = Evidence(scaling, habits, forecaster, Conditional(fitted, seating))
    extremes = calibration.extremes(evidence, history, list(map(range, edges[:-1], edges[1:])), without)
    extremes = np.concatenate([base.extremes, extremes])[-MOST_BLOCKS:] if base else extremes
    staying = [gaussians.wandering(series, rows // BLOCKS) for series in (residuals, describe.tamed(held.values))]
    report = {"rows": rows, "new_rows": rows - first, "skill": networks.skill}
    if offered is not None:
        report |= {"networks": len(seating.groups), "from_fleet": networks.from_fleet}

    model = Model(
        period=recipe.period,
        forecaster=recipe.forecaster,
        until=float(history.times[-1]),
        layout=layout,
        graph=networks.graph,
        weights=networks.weights,
        scaling=scaling,
        habits=habits,
        gaussians=fitted,
        limits=calibration.limits(extremes, scaling, kin, np.array(staying), rows),
        extremes=extremes,
        report=report,
        textures=fit_textures(held.values, scaling.spread, alike, recipe.seed) if recipe.iforest else None,
    )
    if not model.is_finite():
        raise TrainingError("training gave numbers that are not finite")
    tell(1.0, "done")
    return model


def survey(history: History, sensors: Sequence[Sensor], recipe: Recipe) -> tuple[History, Scaling]:
    """The history as a full training would show it to the networks, and the scaling that it would give them."""
    hints = {sensor.name: sensor for sensor in sensors}
    _, held, kin, _ = _cleaned(_usable(history, hints), hints)
    return held, describe.scaling(held, kin.alike, Seating(associate(held.sensors, held.values, recipe.epsilon)))


def _cleaned(
    history: History, hints: dict[str, Sensor]
) -> tuple[History, History, describe.Kin, tuple[np.ndarray, np.ndarray]]:
    """Without spikes; that with its short gaps filled; the sensors' kinds; and their `describe.gaps`."""
    patience, longest_gap = describe.gaps(history.values)
    held = describe.hold(history.values, patience)
    alike = describe.kinds(held, [hints.get(name, Sensor(name)) for name in history.sensors])
    kin = describe.Kin(alike, describe.bursty(held, alike))
    clean = describe.without_spikes(history.values, describe.spreads(held, alike), spared=kin.bursty)
    held = describe.hold(clean, patience)
    return replace(history, values=clean), replace(history, values=held), kin, (patience, longest_gap)


def _usable(history: History, hints: dict[str, Sensor]) -> History:
    """Without values outside a configured range, sensors with too few readings, and empty rows at either end."""
    ranges = [(hints[name].range if name in hints else None) or (-np.inf, np.inf) for name in history.sensors]
    low, high = np.array(ranges, float).reshape(-1, 2).T
    values = np.where((history.values >= low) & (history.values <= high), history.values, np.nan).astype(float)
    enough = np.isfinite(values).sum(0) >= LEAST_READINGS
    filled = np.flatnonzero(np.isfinite(values[:, enough]).any(1))
    span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
    names = tuple(name for name, kept in zip(history.sensors, enough, strict=True) if kept)
    usable = History(history.times[span], names, values[span][:, enough])
    if len(usable.times) < MIN_ROWS * 0.9:  # a little less will do, as the ends of a history are often empty
        raise TrainingError(f"there are {len(usable.times)} rows of clean history, and training needs {MIN_ROWS}")
    return usable


def _continues(previous: Model, history: History, recipe: Recipe) -> bool:
    """Whether a partial retrain can build on `previous`; if not, it becomes a full one."""
    same = (previous.period, previous.forecaster) == (recipe.period, recipe.forecaster)
    return same and set(previous.sensors) <= set(history.sensors) and previous.until > history.times[0]


def _columns(history: History, names: tuple[str, ...]) -> History:
    column = {name: index for index, name in enumerate(history.sensors)}
    return History(history.times, names, history.values[:, [column[name] for name in names]])
