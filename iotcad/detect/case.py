"""An open incident: the row in the log, and the sensors that are being followed for it."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

from iotcad.detect.consensus import Cause
from iotcad.detect.records import Ending, Fault, Incident, Kind
from iotcad.detect.suspect import PLAIN_FAULTS, Suspect

MOST = 0.75  # of an incident's sensors must have recovered; any that has not is then judged on its own


@dataclass
class Case:
    incident: Incident
    suspects: dict[str, Suspect]
    written_at: float = 0.0

    @classmethod
    def resume(cls, incident: Incident) -> "Case":
        stored: dict[str, Any] = incident.memo.get("suspects", {})
        cause = next((cause for cause, fault in PLAIN_FAULTS.items() if fault is incident.fault), Cause.LEVEL)
        suspects = {name: Suspect(**fields) for name, fields in stored.items()}
        return cls(incident, suspects or {name: Suspect(cause) for name in incident.sensors})

    @property
    def lead(self) -> tuple[str, Suspect]:
        """The sensor that the explanation speaks of: the first, as they are kept strongest first."""
        return next(iter(self.suspects.items()))

    def lead_with(self, name: str) -> None:
        self.suspects = {name: self.suspects[name]} | self.suspects

    @property
    def cause(self) -> str:
        return self.lead[1].cause

    @property
    def fault(self) -> Fault | None:
        if self.incident.kind is not Kind.SDA:
            return None
        return Counter(suspect.fault for suspect in self.suspects.values()).most_common(1)[0][0]

    @property
    def over(self) -> bool:
        recovered = sum(suspect.recovered for suspect in self.suspects.values())
        return recovered >= len(self.suspects) * (1 if self.incident.kind is Kind.UNDETERMINED else MOST)

    def write(self, time: float, **changes: Any) -> Incident:
        """The incident as it now stands, with what a restart would need."""
        memo = {"suspects": {name: asdict(suspect) for name, suspect in self.suspects.items()}}
        changes.setdefault("memo", memo)
        self.incident, self.written_at = replace(self.incident, **changes), time
        return self.incident

    def end(self, time: float, ending: Ending, explanation: str) -> Incident:
        """`shift` in the memo is how far each level has moved for good."""
        lasting = ending in (Ending.ACCEPTED, Ending.NEW_NORMAL) and self.cause not in (Cause.SILENCE, Cause.FLAT)
        shift = {name: one.departure * (one.cause != Cause.TEXTURE) for name, one in self.suspects.items() if lasting}
        ended_at = max(time, self.incident.detected_at)  # the clock may have been set back
        return self.write(time, ended_at=ended_at, ending=ending, explanation=explanation, memo={"shift": shift})
