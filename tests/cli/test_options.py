import time
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.cli.options import parse_duration, parse_time
from iotcad.errors import UsageError
from iotcad.store.times import iso


@pytest.mark.parametrize(
    "text", ["2026-01-01", "2026-01-01 00:00", " 2026-01-01t00:00:00z", "2026-01-01T01:00+01:00", "1767225600"]
)
def test_ways_to_write_one_time(text):
    assert parse_time(text, "--since") == 1_767_225_600


def test_times_ago_and_lengths():
    before = time.time()
    assert before - 5400 <= parse_time("1h 30m ago", "--since") <= time.time() - 5400
    assert parse_duration("1.5d", "--for") == 129_600


@pytest.mark.parametrize("text", ["", "01/02/2026", "2026-13-01", "nan", "0001-01-01", "999999999y"])
def test_a_bad_time_names_its_flag(text):
    with pytest.raises(UsageError, match="--since"):
        parse_time(text, "--since")


@given(st.integers(-(2 * 10**12), 7 * 10**12))
def test_what_the_log_shows_can_be_typed_back(stamp):
    assert round(parse_time(iso(stamp / 1000), "--since") * 1000) == stamp


@given(st.text("0123456789-:+TZ. hdm²", max_size=30))
def test_any_text_gives_a_time_or_a_usage_error(text):
    with suppress(UsageError):
        assert -3e9 < parse_time(text, "--since") < 8e9
