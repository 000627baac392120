import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.features.measures import MEASURES
from iotcad.detect.features.peaks import BLOCK_ROWS, RecentPeaks
from iotcad.detect.features.signals import Rows
from iotcad.detect.features.sliding import Sliding, highest, largest, rows_since
from iotcad.detect.features.spans import FOREVER, Mark, Span, apply, as_of, first_difference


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


@given(st.integers(0, 1000), st.integers(1, 40))
def test_the_highest_and_the_largest_of_each_window_are_those_of_a_plain_search(seed, rows):
    series, at = np.random.default_rng(seed).integers(-9, 10, (80, 2)).astype(float), np.array([40, 44, 76])
    sizes, ago = largest(series, at, rows)
    for place, row in enumerate(at):
        backwards = series[row + 1 - rows : row + 1][::-1]
        assert highest(series, at, rows)[place].tolist() == backwards.max(0).tolist()
        assert ago[place].tolist() == np.abs(backwards).argmax(0).tolist()
        assert sizes[place].tolist() == backwards[ago[place], [0, 1]].tolist()


def test_spans_differ_from_the_start_of_a_new_one_and_from_the_end_of_one_that_has_ended():
    fault, event = Span(Mark.UNTRUSTED, 0, 10), Span(Mark.UNUSUAL, 1, 20)
    assert first_difference([fault], [fault]) == FOREVER
    assert first_difference([fault], [fault, event]) == first_difference([fault, event], [fault]) == 20
    assert first_difference([fault, event], [Span(Mark.BLANK, 0, 10, 50), event]) == 50
    assert first_difference([event], [event._replace(mark=Mark.UNTRUSTED)]) == 20
