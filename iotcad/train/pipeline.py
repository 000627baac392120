"""Full and partial training (IoT-CAD, section 3.5).

A full training associates the sensors and learns everything anew. A partial one keeps the clusters, and carries the
networks forward over the rows that have come since.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iotcad.context.association import associate
from iotcad.context.layout import Layout
from iotcad.detect.findings.relations import device_numbers
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Broken, Model
from iotcad.detect.models.roles import Conversion, mean_direction
from iotcad.detect.models.statistics import SensorStatistics
from iotcad.detect.models.windows import Scaling
from iotcad.detect.records import History, Role, Sensor
from iotcad.detect.rules.bounds import allowed
from iotcad.errors import TrainingError
from iotcad.train import calibration, describe, gaussians, pretrained, virtual
from iotcad.train.audit import audit
from iotcad.train.cluster_tests import with_paper_test
from iotcad.train.iforest import fit_sensor_forest
from iotcad.train.roles import roles_of
from iotcad.train.settings import MIN_ROWS, Spread, TrainingSettings
from iotcad.train.shared import Shared

LEAST_READINGS = 20  # of a sensor, to learn anything about it
ENOUGH_ROWS = 0.9 * MIN_ROWS  # a little less will do, as the ends of a history are often empty

Progress = Callable[[float, str], None]


class Shown(NamedTuple):
    history: History
    roles: Mapping[str, Role]
    directions: Mapping[str, float]
    broken: Mapping[str, Broken]


class Cleaned(NamedTuple):
    history: History  # without outliers, and with its short gaps filled
    similar: describe.SimilarSensors
    statistics: SensorStatistics
    peers: list[list[int]]  # by sensor, the columns of those that its config names
    device: np.ndarray  # (sensors,): equal for the channels of one device


def train(
    history: History,
    sensors: Sequence[Sensor],
    settings: TrainingSettings,
    previous: Model | None = None,
    partial: bool = False,
    progress: Progress | None = None,
    spread: Spread = map,
    fleet: Shared | None = None,
    audited: bool = False,
) -> Model:
    """Learn from `history`, in which whatever must not be learned is NaN. TrainingError if no sound model comes.

    The clusters' networks are trained through `spread`, which changes no bit of the result. With `fleet`, they
    have its architecture, and a full training starts each from its weights if they pass on that cluster. An `audited`
    training leaves out the sensors that were broken throughout.
    """
    settings = replace(settings, forecaster=fleet.forecaster) if fleet else settings
    report_progress = progress or (lambda share, stage: None)
    shown = show(history, sensors, settings, previous if partial else None, audited)
    history = shown.history
    base = previous if partial and previous and _continues(previous, history, settings) else None
    cleaned = clean(_columns(history, base.sensors) if base else history, sensors)
    held, rows = cleaned.history, len(history.times)
    first = min(int(np.searchsorted(held.times, base.until, "right")), rows - MIN_ROWS // 3) if base else 0

    report_progress(0.02, "associating sensors")
    layout = base.layout if base else associate(held.sensors, held.values, settings.epsilon, settings.clustering)
    groups = Groups(layout)
    if base:  # a level that was accepted since has moved its sensor's centre
        scaling = replace(base.scaling, centre=describe.quantiles(held.values, [0.5])[0])
    else:
        scaling = describe.scaling(held, cleaned.similar.alike, groups)

    def fitting(share: float) -> None:
        report_progress(0.05 + 0.7 * share, "training networks")

    offered = fleet.weights if fleet and not base else None
    if settings.pretrained and settings.forecaster == pretrained.FORECASTER and settings.method != "paper":
        networks = pretrained.shipped().adapted(held, scaling, groups)
    else:
        from iotcad.train.fitting import fit_networks  # loads TensorFlow

        networks = fit_networks(held, scaling, groups, settings, base, first, fitting, spread, offered)
    report = {"rows": rows, "new_rows": rows - first, "skill": networks.skill}
    if offered is not None:
        report |= {"networks": len(groups.members), "from_fleet": networks.from_fleet}

    report_progress(0.75, "calibrating")
    sensor_forest = (
        fit_sensor_forest(held.values, scaling.spread, cleaned.similar.alike, settings.seed)
        if settings.iforest
        else None
    )
    model = calibrated(cleaned, settings, layout, networks.graph, networks.weights, scaling)
    model = replace(model, report=report, sensor_forest=sensor_forest)
    model = replace(model, roles=shown.roles, directions=shown.directions, broken=shown.broken)
    if settings.method == "paper":
        model = with_paper_test(model, held)
    if not model.is_finite():
        raise TrainingError("the training gave numbers that are not finite")
    report_progress(1.0, "done")
    return model


def show(
    history: History, sensors: Sequence[Sensor], settings: TrainingSettings, previous: Model | None, audited: bool
) -> Shown:
    """The usable history as the models see it. A partial training keeps the roles of the `previous` model.

    The paper's method knows no roles, and has no audit.
    """
    if settings.method == "paper":
        return Shown(usable(history, sensors), {}, {}, {})
    by_name = {sensor.name: sensor for sensor in sensors}
    hints = [by_name.get(name, Sensor(name)) for name in history.sensors]
    history = _within_ranges(history, hints)
    roles = previous.roles if previous else roles_of(history, hints)
    columns = zip(history.sensors, history.values.T, strict=True)
    directions = {name: mean_direction(column) for name, column in columns if roles.get(name) is Role.ANGLE}
    conversion = Conversion(roles, previous.directions if previous else directions, settings.period)
    conversion.align(hints)
    history = usable(replace(history, values=conversion(0, history.values)), ())
    measured = [hint for hint in hints if hint.name in history.sensors and hint.name not in roles]
    broken = audit(history, measured) if audited else {}
    history = _columns(history, tuple(name for name in history.sensors if name not in broken))
    return Shown(history, roles, previous.directions if previous else directions, broken)


def calibrated(
    cleaned: Cleaned, settings: TrainingSettings, layout: Layout, graph: bytes, weights: np.ndarray, scaling: Scaling
) -> Model:
    """A model of these networks, with all that every training makes anew from the whole history."""
    held, spread, groups = cleaned.history, cleaned.statistics.spread, Groups(layout)
    targets = calibration.forecast_targets(len(held.times))
    forecasts = calibration.errors_of(Forecaster(graph, weights, groups), scaling, held, targets)
    virtual_sensors, folds = virtual.fit(held.values, spread, cleaned.peers)
    model = Model(
        period=settings.period,
        forecaster=settings.forecaster,
        until=float(held.times[-1]),
        layout=layout,
        graph=graph,
        weights=weights,
        scaling=scaling,
        statistics=cleaned.statistics,
        virtual=virtual_sensors,
        gaussians=gaussians.fit(forecasts.errors, spread, groups),
        usual={},
        report={},
    )
    return replace(model, usual=calibration.usual(model, held, folds, forecasts, cleaned.device, cleaned.similar))


def survey(history: History, sensors: Sequence[Sensor], settings: TrainingSettings) -> tuple[History, Scaling]:
    """The history as a full training would show it to the networks, and the scaling that it would give them."""
    held, similar, *_ = clean(show(history, sensors, settings, None, False).history, sensors)
    layout = associate(held.sensors, held.values, settings.epsilon, settings.clustering)
    return held, describe.scaling(held, similar.alike, Groups(layout))


def clean(history: History, sensors: Sequence[Sensor]) -> Cleaned:
    hints, column = {it.name: it for it in sensors}, {name: at for at, name in enumerate(history.sensors)}
    hinted = [hints.get(name, Sensor(name)) for name in history.sensors]
    (hold, longest_gap), values = describe.gaps(history.values), describe.without_collapses(history.values)
    held = describe.hold(values, hold)
    alike = describe.alike_sensors(held, hinted)
    similar = describe.SimilarSensors(alike, describe.bursty(held, alike))
    held = describe.hold(describe.without_spikes(values, describe.spreads(held, alike), similar.bursty), hold)
    statistics = describe.statistics(held, hold, longest_gap, alike, describe.kinds(hinted))
    peers = [[column[name] for name in it.peers if name in column] for it in hinted]
    return Cleaned(replace(history, values=held), similar, statistics, peers, device_numbers(history.sensors, sensors))


def usable(history: History, sensors: Sequence[Sensor], least: int = LEAST_READINGS) -> History:
    """Without values outside a configured range, sensors with too little history, and empty rows at either end."""
    values = _within_ranges(history, sensors).values
    known = np.isfinite(values)
    spans = len(known) - known.argmax(0) - known[::-1].argmax(0) if len(known) else np.zeros(known.shape[1])
    enough = known.sum(0) >= least
    enough &= spans >= min(ENOUGH_ROWS if least else 0, spans[enough].max(initial=0))
    filled = np.flatnonzero(np.isfinite(values[:, enough]).any(1))
    span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
    names = tuple(name for name, kept in zip(history.sensors, enough, strict=True) if kept)
    found = History(history.times[span], names, values[span][:, enough])
    if len(found.times) < ENOUGH_ROWS:
        raise TrainingError(f"there are {len(found.times)} rows of clean history, and training needs {MIN_ROWS}")
    return found


def _within_ranges(history: History, sensors: Sequence[Sensor]) -> History:
    configured = {sensor.name: allowed(sensor) for sensor in sensors}
    ranges = [configured.get(name) or (-np.inf, np.inf) for name in history.sensors]
    low, high = np.array(ranges, float).reshape(-1, 2).T
    within = (history.values >= low) & (history.values <= high)
    return replace(history, values=np.where(within, history.values, np.nan).astype(float))


def _continues(previous: Model, history: History, settings: TrainingSettings) -> bool:
    """Whether a partial retrain can build on `previous`; if not, it becomes a full one."""
    same = (previous.period, previous.forecaster) == (settings.period, settings.forecaster)
    return same and set(previous.sensors) <= set(history.sensors) and previous.until > history.times[0]


def _columns(history: History, names: tuple[str, ...]) -> History:
    column = {name: index for index, name in enumerate(history.sensors)}
    return History(history.times, names, history.values[:, [column[name] for name in names]])
