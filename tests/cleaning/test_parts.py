"""The steps of cleaning, on arrays."""

import numpy as np
import pytest

from iotcad.cleaning import screening
from iotcad.cleaning.correction import corrections
from iotcad.cleaning.records import Method
from iotcad.cleaning.residuals import Site
from iotcad.cleaning.search import search
from iotcad.cleaning.stretches import best_stretch
from iotcad.detect.records import History
from tests.cleaning import records

FAULT = np.arange(500, 700)


def site_of(frame, failed=()):
    faulty = np.zeros(frame.shape, bool)
    faulty[list(failed), 0] = True
    return Site(History(600.0 * np.arange(len(frame)), tuple(frame), frame.to_numpy()), faulty)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_stretch_beats_every_other(seed):
    gains = np.random.default_rng(seed).normal(size=30)
    start, stop = best_stretch(gains, 12)
    assert gains[start:stop].sum() == pytest.approx(max(gains[a:b].sum() for a in range(13) for b in range(13, 31)))


def test_an_error_code_and_a_glitch_are_screened_but_a_peak_is_not():
    readings = records.truth()["a"].to_numpy().copy()
    readings[[10, 11, 12, 900]] = -9999
    assert np.flatnonzero(screening.error_codes(readings)).tolist() == [10, 11, 12, 900]
    readings[[10, 11, 12, 900]] = 20, 20, 20, 4433
    assert np.flatnonzero(screening.glitches(readings)).tolist() == [900]


@pytest.mark.parametrize(("changed", "sure"), [("a", [0]), ("abcde", [])])
def test_a_step_is_a_fault_only_if_the_peers_did_not_take_it(changed, sure):
    frame = records.truth()
    frame.loc[frame.index[FAULT], list(changed)] += 2
    found = [own for own in search(site_of(frame), np.zeros(frame.shape), range(5), np.arange(5)) if own.is_sure]
    assert [own.column for own in found] == sure and all(np.array_equal(own.rows, FAULT) for own in found)


def test_a_false_verdict_changes_nothing():
    assert corrections(site_of(records.truth(), FAULT), 0, FAULT, lost=False, placed=False) == []


def test_of_a_live_verdict_only_the_fault_itself_is_corrected():
    frame, verdict = records.truth(), np.arange(500, 760)
    frame.iloc[FAULT, 0] += 2
    (found,) = corrections(site_of(frame, verdict), 0, verdict, lost=False, placed=False)
    assert found.method is Method.OFFSET and np.array_equal(found.times, 600 * FAULT)
    assert found.values == pytest.approx(2, abs=0.05)


def test_a_lost_stretch_that_nothing_can_predict_is_blank():
    frame = records.truth()
    frame["a"] = np.random.default_rng(0).normal(size=len(frame))
    (found,) = corrections(site_of(frame, FAULT), 0, FAULT, lost=True, placed=True)
    assert np.isnan(found.values).all()
