import copy
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from iotcad.cli import main
from iotcad.detect.iforest import forest as trees
from iotcad.detect.iforest import multivariate
from iotcad.detect.iforest.features import NAMES, features
from iotcad.detect.iforest.forest import EMPTY, grow
from iotcad.store.records.node import NodeStatus
from iotcad.store.times import iso
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.store.samples import layout

ROWS = np.arange(128)


def named(window):
    return dict(zip(NAMES, features(np.asarray(window, float)), strict=True))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_the_moments_are_scipys():
    window = np.exp(noise(100))
    found, expected = named(window), (window.mean(), window.var(), stats.skew(window), stats.kurtosis(window) + 3)
    assert [found[name] for name in ("mean", "variance", "skewness", "kurtosis")] == pytest.approx(expected)


def test_a_line_is_all_trend_and_a_wave_all_season():
    line, wave = named(ROWS / 37), named(np.sin(2 * np.pi * ROWS / 8) * 2**0.5)
    assert line["trend"] == pytest.approx(0, abs=1e-9) and line["seasonality"] == pytest.approx(1, abs=0.01)
    assert wave["trend"] == pytest.approx(1, abs=0.01) and wave["seasonality"] < 0.15
    assert wave["periodicity"] == 1 / 8
    assert wave["autocorrelation"] == pytest.approx(np.cos(np.pi / 4), abs=0.02)


def test_hurst_tells_noise_from_a_walk():
    steps, hurst = noise(50, 256), NAMES.index("hurst")
    assert features(steps)[:, hurst].mean() == pytest.approx(0.5, abs=0.05)
    assert features(steps.cumsum(1))[:, hurst].mean() > 0.75


def test_lyapunov_tells_chaos_from_decay():
    orbit = [0.3]
    for _ in range(255):
        orbit.append(4 * orbit[-1] * (1 - orbit[-1]))
    assert 0.2 < named(orbit)["lyapunov"] < 0.8  # ln 2, less the pull of CLOSE
    assert named(0.8 ** ROWS[:16])["lyapunov"] == pytest.approx(np.log(0.8), abs=0.05)


def test_a_constant_window_has_only_its_mean():
    assert named([0.1] * 30) == pytest.approx(dict.fromkeys(NAMES, 0) | {"mean": 0.1})


def test_a_window_that_is_too_short_is_refused():
    with pytest.raises(ValueError, match="4 rows"):
        features(np.zeros(3))


@given(arrays(float, st.tuples(st.just(3), st.integers(4, 40)), elements=st.floats(-1e9, 1e9, width=32)))
def test_any_window_gives_finite_features_and_forests(windows):
    found = features(windows)
    assert np.isfinite(found).all()
    assert np.isfinite(grow(found, np.random.default_rng(0), 5).rarity(found, learn=True)).all()


def test_a_tree_splits_at_midpoints_and_scores_mass_times_two_to_the_depth():
    forest = grow(np.array([[0.0], [1], [2], [8]]), np.random.default_rng(0), trees=1)
    assert list(forest.split[0, 1:3]) == [4, 1]
    found = forest.densities(np.array([[7.0], [0], [1.5], [100]]))[0] * 4
    assert list(found) == [(1 + EMPTY) * 2, (1 + EMPTY) * 4, (2 + EMPTY) * 4, EMPTY]


def test_the_further_out_the_rarer():
    forest = grow(noise(1000, 3), np.random.default_rng(0))
    assert (np.diff(forest.rarity(np.array([0, 2, 5, 20.0])[:, None] * np.ones(3))) > 0).all()


def test_learning_a_batch_is_learning_its_samples_one_by_one(monkeypatch):
    monkeypatch.setattr(trees, "CHUNK", 64)
    stream, together = 2 * noise(150, 4, seed=1), grow(noise(300, 4), np.random.default_rng(0), 10)
    singly = copy.deepcopy(together)
    expected = [singly.rarity(sample[None], learn=True)[0] for sample in stream]
    np.testing.assert_allclose(together.rarity(stream, learn=True), expected)
    np.testing.assert_array_equal(together.mass, singly.mass)


def test_what_keeps_coming_grows_ordinary_only_by_learning():
    forest, odd = grow(noise(300, 2), np.random.default_rng(0)), np.full((300, 2), 2.5)
    assert np.ptp(forest.rarity(odd)) == 0
    assert (np.diff(forest.rarity(odd, learn=True)) < 0).all()


START, PERIOD, WINDOW = 1_600_000_000, 10.0, 16  # the start is a multiple of a window's length
STREAM = noise(400 * WINDOW, 3).round(3)
STREAM[300 * WINDOW : 301 * WINDOW] += 3
TIMES = START + PERIOD * np.arange(1, len(STREAM) + 1)


@pytest.mark.parametrize("as_printed", [False, True])
def test_a_window_of_several_sensors_is_scored_despite_gaps_and_wild_readings(as_printed):
    windows = multivariate.cut(STREAM.copy(), WINDOW)
    windows[:, ::3, 0] = windows[200:220, :, 1] = windows[250] = np.nan
    windows[260, 5] = 1e308
    scores = multivariate.fit(windows[:100], as_printed=as_printed).score(windows[100:])
    assert list(np.flatnonzero(np.isnan(scores))) == [150]
    assert np.mean(scores > 1) < 0.1
    # As printed, a window far outside the training range joins the nearest leaf, and is missed.
    assert (scores[200] > np.nanquantile(scores, 0.98)) != as_printed


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["iforest", *map(str, arguments)])
    printed = capsys.readouterr()
    return ended.value.code, printed.out.splitlines(), printed.err


def test_the_command_gives_the_same_scores_on_a_file_and_on_a_cluster_that_it_follows(tmp_path, capsys, monkeypatch):
    file, until = tmp_path / "plant.csv", ("--train-until", iso(TIMES[40 * WINDOW]))
    lines = (",".join([iso(at), *map(str, row)]) for at, row in zip(TIMES, STREAM, strict=True))
    file.write_text("\n".join(["time,a,b,c", *lines]))
    status, expected, _ = run(capsys, file)
    assert (status, len(expected)) == (0, 361)
    first, _, score = max((line.split(",") for line in expected[1:]), key=lambda cells: float(cells[2]))
    assert first == iso(TIMES[300 * WINDOW]) and float(score) > 1
    assert "none is left to score" in run(capsys, file, "--train-until", "2030-01-01")[2]
    assert "6 windows with readings to train on, and it takes 16" in run(capsys, file, "--window", 1024)[2]

    with Writer(tmp_path, "daemon") as store:
        store.set_layout(clusters := layout(["a", "b", "c"], ["d"]), 1)
        store.set_status(NodeStatus(START, START, PERIOD))
        parts = np.split(np.arange(len(TIMES)), [1000, 1003, 4321])

        def log_more(_=None):
            if not parts:
                raise KeyboardInterrupt
            rows = parts.pop(0)
            store.add_readings(Batch.wide(TIMES[rows], ["a", "b", "c"], STREAM[rows]))
            store.commit()

        log_more()
        assert "has no cluster 99" in run(capsys, "--state", tmp_path, "--cluster", 99)[2]
        monkeypatch.setattr(time, "sleep", log_more)
        assert run(capsys, "--state", tmp_path, "--cluster", clusters.clusters[0].id, "--follow", *until)[1] == expected
