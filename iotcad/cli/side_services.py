"""The dashboard and the uplink to a hub. The command starts them, since the service layer may not import them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iotcad.config import Config
from iotcad.config.hub import UplinkConfig
from iotcad.ingest.records import Reading
from iotcad.web.server import Dashboard

if TYPE_CHECKING:
    from iotcad.fleet.hub.uplink import Uplink


class SideServices:
    def __init__(self, folder: Path) -> None:
        self._folder, self._dashboard = folder, Dashboard(folder)
        self._uplink: Uplink | None = None

    def apply(self, config: Config) -> None:
        try:
            self._link(config.uplink)
        finally:  # the dashboard starts even if the uplink fails
            self._dashboard.apply(config.web)

    def hear(self, readings: Sequence[Reading]) -> bool:
        return self._uplink is not None and self._uplink.hear(readings)

    def close(self) -> None:
        self._link(None)
        self._dashboard.stop()

    def _link(self, config: UplinkConfig | None) -> None:
        """Each reload connects anew, so that a renewed password or certificate is used."""
        if self._uplink:
            self._uplink.stop()
        self._uplink = None
        if config:
            from iotcad.fleet.hub import uplink  # a lone node loads none of the fleet

            self._uplink = uplink.Uplink(self._folder, config)
