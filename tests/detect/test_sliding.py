import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.features.measures import MEASURES
from iotcad.detect.features.peaks import BLOCK_ROWS, RecentPeaks
from iotcad.detect.features.signals import Rows
from iotcad.detect.features.sliding import Sliding, rows_since
from iotcad.detect.features.spans import Mark, Span, apply, as_of


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(0, 30))
def test_a_sliding_mean_is_that_of_the_known_values(seed, rows, ago):
    random = np.random.default_rng(seed)
    series = np.where(random.random((80, 1)) < 0.3, np.nan, random.normal(size=(80, 1)))
    window = series[70 - ago - rows + 1 : 71 - ago]
    expected = np.nanmean(window) if np.isfinite(window).any() else 0
    np.testing.assert_allclose(Sliding(series, np.array([70])).mean(rows, ago), [[expected]], atol=1e-12)


def test_the_change_of_one_row_is_the_largest_step_of_the_stride():
    series = np.array([0, 0, 9, 9, 10, 7, 7, 7.0])[:, None]
    assert Sliding(series, np.array([5, 7])).change(1).tolist() == [[9], [-3]]


def test_rows_since_counts_from_the_last_time():
    happened = np.array([[0, 1, 0, 0, 1, 0]], bool).T
    assert rows_since(happened, np.array([3, 4, 5])).tolist() == [[2], [0], [1]]


def test_spans_blank_shift_and_distrust_their_own_rows():
    spans = [Span(Mark.BLANK, 0, 11, 12, shift=5), Span(Mark.UNTRUSTED, 1, 13), Span(Mark.UNUSUAL, 1, 10, 11)]
    rows, untrusted = apply(spans, Rows(10, np.full((5, 2), 7.0), np.ones((5, 2), bool)))
    np.testing.assert_equal(rows.values.T, [[7, np.nan, np.nan, 2, 2], [7] * 5])
    assert untrusted.T.tolist() == [[False] * 5, [False, False, False, True, True]]
    assert [as_of(spans, number)[0].mark for number in (11, 12)] == [Mark.UNTRUSTED, Mark.BLANK]


def test_a_peak_counts_only_once_it_has_passed_and_not_in_an_incident():
    peaks = RecentPeaks(1, 0)
    peaks.add(np.array([10]), dict.fromkeys(MEASURES, np.array([[-3.0]])))

    def seen(block, *spans):
        found = peaks.before(np.array([block * BLOCK_ROWS]), spans)
        return [float(view["change 4"][0, 0]) for view in (found.recent, found.with_faults)]

    assert (seen(1), seen(2)) == ([0, 0], [3, 3])
    assert 0 < seen(20)[0] < 1.5
    assert (seen(2, Span(Mark.UNUSUAL, 0, 5, 20)), seen(2, Span(Mark.BLANK, 0, 5, 20))) == ([0, 0], [0, 3])
