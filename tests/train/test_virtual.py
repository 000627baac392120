import numpy as np

from iotcad.detect.models.coverage import coverage, expected
from iotcad.train import virtual
from tests.plant import HEAT, NAMES, TRAINED, Node, gist, model, readings


def test_the_twin_is_the_first_predictor_unless_the_config_names_another():
    changes = np.random.default_rng(0).normal(size=(500, 30))
    changes[:, 0] = changes[:, 17] + 0.1 * changes[:, 0]
    assert virtual.choose(changes, [[]] * 30)[0, 0] == 17
    assert virtual.choose(changes, [[5]] + [[]] * 29)[0, :2].tolist() == [5, 17]


def test_the_band_holds_unseen_rows_and_widens_beyond_the_training_data():
    later, heat = readings().values[TRAINED:], NAMES.index("heat0")
    estimate, band = expected(model(), later)
    assert (np.abs(later - estimate) <= band)[:, : len(HEAT)].mean() > 0.95
    assert np.abs(estimate[:, NAMES.index("loner")] - 700).max() < 1  # its mean, as it has no peers
    later[:, : len(HEAT)] += 20
    assert np.median(expected(model(), later)[1][:, heat]) > 3 * np.median(band[:, heat])


def test_coverage_names_the_peers_and_an_offset_that_is_found():
    covered = {it.sensor: it for it in coverage(model(), 1)}
    assert (covered["loner"].peers, covered["loner"].smallest_offset) == ((), None)
    assert covered["heat2"].peers[0] in HEAT
    for share, verdicts in ((0.3, []), (1.5, [("SDA", "drift", "heat2")])):
        node = Node()
        node["heat2"][100:] += share * covered["heat2"].smallest_offset * np.minimum(np.arange(1500) / 60, 1)
        assert gist(node.run(700)) == verdicts


def test_a_long_gap_in_trending_levels_leaves_the_virtual_sensors_as_good():
    random = np.random.default_rng(0)
    values = (
        random.normal(size=(2000, 1)).cumsum(0) + np.linspace(0, 200, 2000)[:, None] + random.normal(size=(2000, 4))
    )
    values[1000:, 1] = values[:600, 2] = np.nan
    fitted, _ = virtual.fit(values, np.nanstd(values, 0), [[]] * 4)
    assert np.sqrt(1 - fitted.level_skill[0]) * values[:, 0].std() < 2
