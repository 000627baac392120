"""Which incidents of the fast and the slow scale reach the log."""

from dataclasses import replace

import pytest

from iotcad.detect.records import Ending, Estimate, Fault, Kind, Step
from iotcad.service.slow.merging import Merger
from tests.store.samples import T0, incident

LATER = T0 + 50_000


def found(number, peak=9.0, **changes):
    """A fault of the sensor `a` that the classifier has found."""
    return incident(number, memo={"strength": 4.0, "peaks": {"a": peak}}, **changes)


def ended(unended):
    return replace(unended, ended_at=LATER, ending=Ending.RECOVERED)


def logged(merger, changed, slow=False):
    step = merger.apply(Step([changed], [Estimate(T0, "a", 1, 0, 2)]), slow, LATER)
    assert len(step.estimates) == len(step.incidents)
    return step.incidents


@pytest.mark.parametrize("slow_first", [False, True])
def test_a_fault_that_both_scales_find_is_one_verdict_also_over_a_restart(slow_first):
    first = logged(Merger((), {}), found(1), slow_first)
    merger = Merger(first, {})
    assert logged(merger, found(2), not slow_first) == []
    assert [twin.id for twin in merger.twins(first[0])] == [2]
    assert [verdict.ended_at for verdict in logged(merger, ended(found(1)), slow_first)] == [LATER]
    assert logged(merger, ended(found(2)), not slow_first) == []


def test_a_gradual_fault_waits_until_it_has_no_precedent_and_is_dated_then():
    precedents = {"a": 4.0}
    merger = Merger((), precedents)
    assert logged(merger, found(1, peak=-5)) == []
    precedents["a"] = 6.0  # the fault's own hours
    assert [verdict.detected_at for verdict in logged(merger, found(1, peak=-7))] == [LATER]


@pytest.mark.parametrize("fault", [Fault.OFFSET, Fault.STUCK, Fault.NOISE, Fault.SPIKE])
def test_an_abrupt_fault_never_waits(fault):
    assert logged(Merger((), {"a": 4.0}), found(1, peak=1, fault=fault)) == [found(1, peak=1, fault=fault)]


@pytest.mark.parametrize(
    "other", [incident(kind=Kind.EA, fault=None), incident(fault=Fault.DROPOUT), found(1, fault=Fault.SPIKE)]
)
def test_the_slow_scale_reports_only_lasting_faults(other):
    assert logged(Merger((), {}), other, slow=True) == []


def test_silence_is_reported_beside_a_slow_fault():
    merger = Merger((), {})
    logged(merger, found(1), slow=True)
    assert len(logged(merger, incident(2, fault=Fault.DROPOUT))) == 1


def test_a_slow_fault_that_proves_to_be_an_event_is_corrected_in_the_log():
    merger = Merger((), {})
    logged(merger, found(1), slow=True)
    assert [verdict.kind for verdict in logged(merger, incident(1, kind=Kind.EA, fault=None), slow=True)] == [Kind.EA]
