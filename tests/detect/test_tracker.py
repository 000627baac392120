"""The tracker alone, fed with findings. A row is a second."""

from itertools import count

from iotcad.detect.findings.finder import Finding
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.tracker import Tracker
from iotcad.detect.records import Kind, Sensor

EA, SDA, UNDETERMINED = Kind.EA, Kind.SDA, Kind.UNDETERMINED
NAMES = ("box.a", "box.b", "c", "d", "e", "f")


def log(*findings):
    """Each finding is (time, kind, sensors), and may go on with a score, a cause and an onset."""
    tracker, incidents = Tracker(1.0, [], count(1), lambda strength: strength / 10), {}
    tracker.configure([Sensor(name) for name in NAMES], None)
    for time, kind, names, *more in findings:
        score, cause, since = (*more, *(1.0, Cause.JUMP, time)[len(more) :])
        tracker.now, names = time, names.split()
        finding = Finding(kind, dict.fromkeys(names, cause), score, dict.fromkeys(NAMES, 0.0), strength=score)
        tracker.add(finding, dict.fromkeys(names, Departure(cause, since, time)), time)
        incidents |= {incident.id: incident for incident in tracker.report()}
        members = [name for current in tracker.open for name in current.departures]
        assert len(members) == len(set(members))
    return [incidents[number] for number in sorted(incidents)]


def gist(*findings):
    return [(found.kind, " ".join(found.sensors), found.ended_at) for found in log(*findings)]


def test_channels_of_a_device_that_fail_together_are_one_verdict():
    assert gist((0, SDA, "box.a"), (20, SDA, "box.b"), (20, SDA, "c")) == [(SDA, "box.a box.b", None), (SDA, "c", None)]
    assert len(log((0, SDA, "box.a"), (200, SDA, "box.b"))) == 2


def test_sensors_that_froze_on_one_row_are_one_verdict_however_late_each_is_found():
    frozen = 1.0, Cause.FLAT_LINE
    found = gist((20, SDA, "c", *frozen, 0), (150, SDA, "d", *frozen, 1), (150, SDA, "e", *frozen, 9))
    assert found == [(SDA, "c d", None), (SDA, "e", None)]


def test_a_dropout_does_not_join_another_fault_of_its_device():
    assert len(log((0, SDA, "box.a"), (5, SDA, "box.b", 1.0, Cause.SILENCE))) == 2


def test_a_young_verdict_is_corrected_and_an_old_one_is_ended():
    assert gist((0, UNDETERMINED, "c"), (20, EA, "d c e")) == [(EA, "d c e", None)]
    assert gist((0, UNDETERMINED, "c"), (200, SDA, "c")) == [(UNDETERMINED, "c", 200), (SDA, "c", None)]


def test_a_young_event_that_loses_its_witnesses_was_a_fault():
    assert gist((0, EA, "c d"), (8, SDA, "c")) == [(SDA, "c", None)]


def test_a_young_event_that_is_left_with_one_sensor_is_undetermined():
    found = gist((0, EA, "box.a box.b c"), (4, SDA, "box.a"), (8, SDA, "box.b"))
    assert found == [(UNDETERMINED, "c", None), (SDA, "box.a box.b", None)]


def test_a_fault_takes_its_sensor_out_of_an_event():
    assert gist((0, EA, "c d e"), (8, SDA, "c")) == [(EA, "d e", None), (SDA, "c", None)]
    assert gist((0, EA, "c d e"), (200, SDA, "c")) == [(EA, "c d e", None), (SDA, "c", None)]


def test_an_old_fault_stays_out_of_an_event():
    assert gist((0, SDA, "c"), (200, EA, "c d e")) == [(SDA, "c", None), (EA, "d e", None)]


def test_an_old_event_takes_in_a_like_one_but_not_a_far_stronger_one():
    assert gist((0, EA, "c d"), (200, EA, "d e", 2.0)) == [(EA, "c d e", None)]
    assert gist((0, EA, "c d"), (200, EA, "c d e", 4.0)) == [(EA, "c d", 200), (EA, "c d e", None)]


def test_an_old_event_does_not_take_in_one_of_other_sensors():
    assert gist((0, EA, "c d"), (200, EA, "d e f")) == [(EA, "c d", None), (EA, "d e f", None)]


def test_only_a_fault_has_a_confidence_and_that_follows_its_strongest_evidence():
    fault, event = log((0, SDA, "box.a", 7.0), (4, SDA, "box.b", 3.0), (4, EA, "c d"))
    assert (fault.confidence, event.confidence) == (0.7, None)
