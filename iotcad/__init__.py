"""iotcad tells a real event from a faulty sensor. `Detector` does so from Python."""

from typing import TYPE_CHECKING

from iotcad.errors import IotcadError

if TYPE_CHECKING:
    from iotcad.detector import Detector
else:

    def __getattr__(name: str) -> type:
        """Imported on first use, so that no command pays for it."""
        if name != "Detector":
            raise AttributeError(f"module 'iotcad' has no attribute {name!r}")
        from iotcad.detector import Detector

        return Detector


__all__ = ["Detector", "IotcadError"]
