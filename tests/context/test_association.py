import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.context.association import associate
from iotcad.context.clustering import LARGEST, SMALLEST, cluster
from iotcad.context.fingerprints import fingerprint, hamming
from tests.plant import DAMP, HEAT, NAMES, readings


def groups(layout):
    return sorted(sorted(one.sensors) for one in layout.clusters)


def test_sensors_that_share_their_weather_are_clustered_and_the_rest_stand_alone():
    assert groups(associate(NAMES, readings().values)) == [["constant"], DAMP, HEAT, ["loner"]]


def test_units_gaps_and_the_order_of_sensors_do_not_matter():
    values = readings().values * np.linspace(-1000, 7, len(NAMES)) + 3
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:1500, 0] = np.nan
    assert groups(associate(NAMES[::-1], values[:, ::-1])) == [["constant"], DAMP, HEAT, ["loner"]]


def test_unrelated_noise_is_not_clustered():
    layout = associate(list("abcdefghijkl"), np.random.default_rng(0).normal(size=(3000, 12)))
    assert all(one.alone for one in layout.clusters)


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
    found = cluster(np.linalg.norm(points[:, None] - points, axis=2), reach)
    members = [index for group in found for index in group]
    assert len(members) == len(set(members))
    assert all(SMALLEST <= len(group) <= LARGEST for group in found)


@pytest.mark.parametrize("site", ["house", "lab", "office"])
def test_real_sites_give_tight_clusters_and_leave_few_alone(shared, site):
    until = json.loads((shared / f"data/sites/{site}.json").read_text())["train_until"]
    data = pd.read_csv(shared / f"data/sites/{site}.csv.gz", index_col=0, parse_dates=True)[:until]
    layout = associate(list(data), data.to_numpy())
    assert layout.clusters == associate(list(data), data.to_numpy()).clusters
    assert sum(one.alone for one in layout.clusters) <= 0.15 * len(layout.sensors)
    assert all(one.intra < one.inter for one in layout.clusters if not one.alone)
