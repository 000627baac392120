"""The two forecasting papers' series, cut into labelled samples, and the errors that a forecaster makes on them."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.papers.common import table
from iotcad.detect.models.windows import HORIZONS, LAGS
from iotcad.train.backend import keras
from iotcad.train.network import BATCH, WINDOWS, build, network

FOLDS = 3
STEPS = 400  # batches of one training
DAY, WEEK, FIRST_MONDAY = 96, 672, 480  # rows of the power series, which starts on 1 January 1997
HOLIDAYS = (86, 89, 119, 124, 127, 138, 358, 359)  # the Dutch ones that fell on later weekdays, as days since then


@dataclass(frozen=True)
class Series:
    name: str
    values: np.ndarray  # (rows,), downsampled
    cycle: np.ndarray  # (rows, 4): the phases of the day and the week, or of a valve's timed cycle
    samples: np.ndarray  # (samples, length): rows
    abnormal: np.ndarray  # (samples,)
    stride: int  # rows between two lags, and between two horizons


def _series(name, values, factor, starts, length, abnormal, stride, cycles=()):
    values = values[: len(values) // factor * factor].reshape(-1, factor).mean(1)
    cycle = np.zeros((len(values), 4))
    for number, rows in enumerate(cycles):
        angle = 2 * np.pi * factor * np.arange(len(values)) / rows
        cycle[:, 2 * number], cycle[:, 2 * number + 1] = np.sin(angle), np.cos(angle)
    samples = np.array(starts)[:, None] // factor + np.arange(length // factor)
    return Series(name, values, cycle, samples, np.array(abnormal), stride)


def power():
    """Weeks, twice: with the file's labels, which pass over Whit Monday, and with the calendar's."""
    values, labels = table("power")
    starts = np.arange(FIRST_MONDAY, len(values) - WEEK, WEEK)
    abnormal = [labels[start : start + 5 * DAY].sum() >= DAY for start in starts]
    filed = _series("power", values[:, 0], 8, starts, WEEK, abnormal, 1, (DAY, WEEK))
    holiday = [any(start <= day * DAY < start + WEEK for day in HOLIDAYS) for start in starts]
    return [filed, replace(filed, name="power, holidays", abnormal=np.array(holiday))]


def loop():
    """From three hours before a game's end to two after it, against the same hours of the nearest day without one."""
    values, labels = table("loop")
    missing, day, length = values[:, 0] < 0, 288, 60
    spans = np.flatnonzero(np.diff(np.r_[0, labels, 0])).reshape(-1, 2)
    whole = [end - 36 for start, end in spans if 24 <= end - start <= 60]
    games = [start for start in whole if missing[start - 36 : start + length].mean() < 0.05]
    taken, quiet = np.convolve(labels, np.ones(49), "same") > 0, []
    for game in games:
        for start in sorted(range(game % day + day, len(values) - length, day), key=lambda at: abs(at - game)):
            if not taken[start : start + length].any() and missing[start - 36 : start + length].mean() < 0.05:
                taken[start : start + length] = True
                quiet.append(start)
                break
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))))
    abnormal = [True] * len(games) + [False] * len(quiet)
    return [_series("loop", values[latest, 0], 3, games + quiet, length, abnormal, 1, (day, 7 * day))]


def space_shuttle():
    """Quarters of the valve's cycles. The three files repeat some normal cycles, which count once."""
    tables = [table(name) for name in ("tek14", "tek16", "tek17")]
    values, labels = (np.concatenate(part).reshape(-1, 1000) for part in zip(*tables, strict=True))
    kept = np.sort(np.unique(values, axis=0, return_index=True)[1])
    abnormal = labels[kept].reshape(-1, 250).any(1)
    return [
        _series("space shuttle", values[kept].ravel(), 5, 250 * np.arange(len(abnormal)), 250, abnormal, 2, (1000,))
    ]


def ecg():
    """Stretches of about a beat of the first lead, laid so that the one anomaly fills one of them."""
    values, labels = table("ecg")
    starts = np.arange(labels.argmax() % 208, len(values) - 208, 208)
    return [_series("ECG", values[:, 0], 4, starts, 208, [labels[at : at + 208].any() for at in starts], 5)]


def folds(series, seed):
    """Yields the samples to forecast from (normal), to fit the classifier on, and to test. Each is tested once."""
    random = np.random.default_rng(seed)
    normal, abnormal = (random.permutation(np.flatnonzero(series.abnormal == kind)) for kind in (False, True))
    for fold in range(FOLDS):
        test = np.r_[normal[fold::FOLDS], abnormal[fold::FOLDS]]
        rest = normal[~np.isin(normal, test)]
        yield rest[::2], np.r_[rest[1::2], abnormal[~np.isin(abnormal, test)]], test


def examples(series, training):
    """The windows before each row, and the changes that follow, scaled to the range of the training samples."""
    known = series.values[series.samples[training]]
    values, rows = (series.values - known.min()) / np.ptp(known), np.arange(len(series.values))[:, None]
    before = np.clip(rows - series.stride * np.arange(len(LAGS))[::-1], 0, None)
    windows = np.zeros((len(values), *WINDOWS), np.float32)
    windows[..., 0], windows[..., 1] = 4 * values[before] - 2, 4 * (values[before] - values[:, None])
    windows[..., 2:6] = series.cycle[before]
    return windows, values[np.clip(rows + _ahead(series), None, len(values) - 1)] - values[:, None]


def errors(series, training, forecast):
    """(samples, length, horizons): by how much each row was missed, from each horizon.

    `forecast(windows, targets, all_windows)` learns from examples whose targets lie within the training samples.
    """
    windows, targets = examples(series, training)
    allowed = np.isin(np.arange(len(windows))[:, None] + _ahead(series), series.samples[training])
    usable = allowed.any(1)
    made_at = np.clip(series.samples[..., None] - _ahead(series), 0, None)
    needed, missed = np.unique(made_at), targets.copy()
    missed[needed] -= forecast(windows[usable], np.where(allowed, targets, np.nan)[usable], windows[needed])
    return missed[made_at, np.arange(len(HORIZONS))]


def by_network(forecaster, seed):
    """The product's network and training loop. It is traced once, and each seed brings its own first weights."""
    net = network(forecaster, 0)
    keras.utils.set_random_seed(seed)
    initial = np.concatenate([variable.numpy().ravel() for variable in build(forecaster).trainable_variables])

    def forecast(windows, targets, asked):
        drawn, unit = np.random.default_rng(seed).integers(len(windows), size=STEPS * BATCH), np.nanstd(targets)
        return unit * net.predict(net.fit(initial, windows[drawn], targets[drawn] / unit), asked)[..., 0]

    return forecast


def by_repeating(windows, targets, asked):
    return 0.0


def _ahead(series):
    return series.stride * np.arange(1, len(HORIZONS) + 1)
