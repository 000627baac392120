import json
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.context.association import CLUSTERINGS, associate
from iotcad.context.auto_tuning import UNCLUSTERED, auto_tune
from iotcad.context.clustering import LARGEST_CLUSTER, SMALLEST_CLUSTER, complete
from iotcad.context.fingerprints import fingerprint, hamming
from iotcad.context.linkage import link
from tests.plant import DAMP, HEAT, NAMES, readings


def groups(layout):
    return sorted(sorted(one.sensors) for one in layout.clusters)


@pytest.mark.parametrize("clustering", ["linkage", "auto-tuning"])
def test_sensors_that_share_their_weather_are_clustered_and_the_rest_stand_alone(clustering):
    assert groups(associate(NAMES, readings().values, clustering=clustering)) == [["constant"], DAMP, HEAT, ["loner"]]


def test_units_gaps_and_the_order_of_sensors_do_not_matter():
    values = readings().values * np.linspace(-1000, 7, len(NAMES)) + 3
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:1500, 0] = np.nan
    assert groups(associate(NAMES[::-1], values[:, ::-1])) == [["constant"], DAMP, HEAT, ["loner"]]


@pytest.mark.parametrize("clustering", ["linkage", "auto-tuning"])
def test_unrelated_noise_is_not_clustered(clustering):
    layout = associate(list("abcdefghijkl"), np.random.default_rng(0).normal(size=(3000, 12)), clustering=clustering)
    assert all(one.alone for one in layout.clusters)


@pytest.mark.parametrize("clustering", CLUSTERINGS)
@pytest.mark.parametrize("count", [1, 2, 3, 50])
def test_every_clustering_places_each_of_any_number_of_like_sensors_once(clustering, count):
    names = [f"s{n}" for n in range(count)]
    layout = associate(names, readings().values[:300, :1].repeat(count, 1), clustering=clustering)
    assert sorted(name for one in layout.clusters for name in one.sensors) == sorted(names)
    assert all(one.alone or SMALLEST_CLUSTER <= len(one.sensors) <= LARGEST_CLUSTER for one in layout.clusters)


def test_algorithm_1_prunes_its_upper_bound_to_the_clusters_that_there_are():
    patterns = np.random.default_rng(0).integers(0, 2, (4, 64))
    labels = auto_tune(patterns.repeat([8, 7, 2, 1], axis=0))
    assert len(set(labels[:8])) == len(set(labels[8:15])) == 1 and labels[0] != labels[8]
    assert list(labels == UNCLUSTERED) == [False] * 15 + [True] * 3


def test_algorithm_1_removes_a_point_that_is_further_from_its_centre_than_the_clusters_are_apart():
    strings = np.array([[0] * 9] * 4 + [[1, 1] + [0] * 7] * 4 + [[0, 0] + [2] * 7])
    with patch("iotcad.context.auto_tuning._first_centres", return_value=[0, 4]):
        assert auto_tune(strings).tolist() == [0] * 4 + [1] * 4 + [UNCLUSTERED]


def test_the_papers_fixed_threshold_sets_a_bit_where_the_relative_change_exceeds_it():
    values = np.array([[100, 100, 104, 104, 111, 111, 100, 100]], float).T
    assert fingerprint(values, 2, epsilon=0.05).bits.tolist() == [[False, True, True]]


@given(st.integers(0, 1000))
def test_hamming_counts_the_differing_bits_that_both_know(seed):
    random = np.random.default_rng(seed)
    prints = fingerprint(np.where(random.random((60, 2)) < 0.2, np.nan, random.normal(size=(60, 2))), 1)
    assert hamming(prints)[0][0, 1] == np.sum((prints.bits[0] != prints.bits[1]) & prints.known.all(0))


@given(st.integers(0, 1000), st.integers(1, 60), st.floats(0.05, 2))
def test_clusters_are_disjoint_and_of_a_workable_size(seed, count, reach):
    points = np.random.default_rng(seed).random((count, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    found = complete(link(distances, reach), distances, reach)
    members = [index for group in found for index in group]
    assert len(members) == len(set(members))
    assert all(SMALLEST_CLUSTER <= len(group) <= LARGEST_CLUSTER for group in found)


@pytest.mark.parametrize("site", ["house", "lab", "office"])
def test_real_sites_give_tight_clusters_and_leave_few_alone(shared, site):
    until = json.loads((shared / f"data/sites/{site}.json").read_text())["train_until"]
    data = pd.read_csv(shared / f"data/sites/{site}.csv.gz", index_col=0, parse_dates=True)[:until]
    layout = associate(list(data), data.to_numpy())
    assert layout.clusters == associate(list(data), data.to_numpy()).clusters
    assert sum(one.alone for one in layout.clusters) <= 0.15 * len(layout.sensors)
    assert all(one.intra < one.inter for one in layout.clusters if not one.alone)
