from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.findings.consensus import Ballot, strongest_event


def event(
    votes, device=(0, 1, 2, 3), witness=(0, 1, 2, 3), place=(0, 1, 2, 3), jumped=(), near=True, seeds=(0, 1, 2, 3)
):
    """Among four sensors of one cluster, which are neighbours if `near`."""
    columns, votes = np.arange(4), np.array(votes, float)
    relations = SimpleNamespace(
        device=np.array(device),
        witness=np.array(witness),
        place=np.array(place),
        neighbours=lambda column: near | (columns == column),
        related=lambda column: np.ones(4, bool),
    )
    found = strongest_event(Ballot(votes, np.zeros(4), np.isin(columns, jumped), np.isin(columns, seeds)), relations)
    return found and found.columns


@pytest.mark.parametrize(
    ("votes", "columns"),
    [
        ([1.0, 1.2, 1.1, 0.2], [1, 2, 0]),
        ([0.9, 1.2, 0, 0], None),
        ([1.1, 2.0, 0, 0], [1, 0]),
        ([9, 0.9, 0.9, 0], None),
        ([9, 8, 7, 1.5], [0, 1, 2]),
    ],
)
def test_votes_of_independent_witnesses_at_the_limit_are_an_event_with_the_strongest_first(votes, columns):
    assert event(votes) == columns


def test_sensors_of_one_witness_vote_once():
    assert event([3, 3, 3, 0], device=(0, 0, 0, 1)) == [0, 1, 2]
    assert event([3, 3, 3, 0], device=(0, 0, 0, 1), witness=(0, 0, 0, 1)) is None


def test_channels_of_a_device_that_jumped_vote_once():
    assert event([3, 3, 3, 0], device=(0, 0, 0, 1), jumped=[0, 1]) is None


def test_jumps_are_an_event_only_in_threes_or_in_one_location():
    assert event([9, 2, 2, 0], jumped=[0]) is event([9, 8, 0, 0], jumped=[0, 1]) is None
    assert event([9, 8, 7, 0], jumped=[0, 1, 2]) == [0, 1, 2]
    assert event([9, 8, 0, 0], jumped=[0, 1], place=(0, 0, 1, 2)) == [0, 1]


def test_two_channels_of_a_device_need_a_location():
    assert event([3, 2, 0, 0], device=(0, 0, 1, 2)) is None
    assert event([3, 2, 0, 0], device=(0, 0, 1, 2), place=(0, 0, 1, 2)) == [0, 1]


def test_only_strong_votes_count_beyond_the_neighbours():
    assert (event([2, 2, 2, 0], near=False), event([6, 5, 2, 0], near=False)) == (None, [0, 1])


def test_an_event_needs_a_seed():
    assert event([3, 3, 3, 0], seeds=[3]) is None
