"""What a cluster that has failed its test reports: the kind, the sensors and the explanation."""

from collections.abc import Mapping

from iotcad.detect.incidents.explain import listed
from iotcad.detect.records import Kind

Outcome = tuple[Kind, tuple[str, ...], str]


def consensus(votes: Mapping[str, float]) -> Outcome:
    """IoT-CAD, section 3.4: an event if most of the cluster is abnormal, and else a fault of those that are."""
    names = _abnormal(votes)
    found = f"The forecast errors of {listed(names)} are improbable"
    if len(votes) == 1:
        return Kind.UNDETERMINED, names, f"{found}, and it has no peers."
    if 2 * len(names) > len(votes):
        return Kind.EA, names, f"{found}, and that is most of their cluster."
    return Kind.SDA, names, f"{found}, and most of the cluster does not agree."


def like_labelled(votes: Mapping[str, float]) -> Outcome:
    """A recording's labels do not say whether an anomaly was an event or a fault."""
    names = _abnormal(votes)
    return Kind.UNDETERMINED, names, f"The errors of {listed(names)} look like those of the labelled anomalies."


def _abnormal(votes: Mapping[str, float]) -> tuple[str, ...]:
    """Those at their limit, the strongest first; or the strongest alone, if none is."""
    ranked = sorted(votes, key=lambda name: -votes[name])
    return tuple(name for name in ranked if votes[name] >= 1) or (ranked[0],)
