"""A source that receives data and stores none says so."""

import pytest

from iotcad.ingest import unstored
from iotcad.ingest.probe import probe
from tests.ingest.rig import Rig
from tests.ingest.test_intake import Feed


@pytest.mark.parametrize(
    ("keys", "sent", "sample", "cause"),
    [
        ("", b"T0215H40\n", "T0215H40", "`pattern`"),
        ("", b"hot,wet\n", "hot,wet", "`pattern`"),
        ("", b"\xfe\x91\n", r"\xfe\x91", "baud rate"),
        ("", b"\xfe\x91", r"\xfe\x91", "binary data"),
        ("", b'{"value": 0, "quality": "Bad"}\n', "Bad", "not valid"),
        ("sensors: {flow: {}}", b"t=1\n", "t=1", "under `sensors`"),
        ("sensors: {t: {}}", b"t=0c\n", "t=0c", "`hex`"),
        ("time_field: at", b"at=1000000000 t=1\n", "t=1", "clock"),
    ],
)
def test_the_sample_and_the_likely_cause(tmp_path, keys, sent, sample, cause):
    feed = Feed(tmp_path, keys)
    feed.sink.stream(sent)
    said = feed.intake.unstored.explain(feed.intake.sensor_map.source.discovers)
    assert sample in said and cause in said


def test_a_reading_ends_it_and_a_lapse_brings_it_back(tmp_path, monkeypatch):
    monkeypatch.setattr(unstored, "NEW_SECONDS", 0)
    monkeypatch.setattr(unstored, "LAPSED_SECONDS", 0)
    feed = Feed(tmp_path)
    feed.send("booting")
    assert feed.intake.unstored.is_overdue(stored_before=False)
    feed.send("t=1", "booting")
    assert not feed.intake.unstored.is_overdue(stored_before=True)
    feed.send(*["t=nan"] * unstored.LAPSED_MESSAGES)
    assert feed.intake.unstored.is_overdue(stored_before=True)


def test_probe_says_so(tmp_path):
    config = Rig(tmp_path).write("driver: command, command: [echo, T0215H40], interval: 50ms")

    def stop_at_a_reject(kind, text):
        if kind == "rejected" and not seen:
            seen.append(text)
            raise KeyboardInterrupt

    seen = []
    assert "T0215H40" in probe(config, "s", 30, stop_at_a_reject).health.unstored
