"""A node's `uplink` section, and the hub's own config file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from iotcad.config.alerts import AlertsConfig, Name
from iotcad.config.broker import Broker, Topic
from iotcad.config.types import Duration, FilePath, matching
from iotcad.config.validation import ConfigFile
from iotcad.config.web import WebConfig

NODE_NAME = r"\w[\w.-]{0,63}"
MAX_WINDOW = 120  # rows

NodeName = Annotated[str, matching(NODE_NAME, "a node's name has up to 64 letters, digits, dots, - and _")]


class FleetBroker(Broker):
    topic: Topic = "iotcad-hub"
    """All topics between one hub and its nodes start with it."""


class UplinkConfig(FleetBroker):
    name: NodeName = Field(default_factory=lambda: AlertsConfig().name)
    """What the hub calls this node."""


class HubAlertsConfig(AlertsConfig):
    name: Name = Field(default_factory=lambda: f"{AlertsConfig().name[:60]}-hub")
    """What messages call this hub. The default differs from that of a node on the same machine."""

    @model_validator(mode="after")
    def _routes_choose_by_kind(self) -> Self:
        for name, route in self.routes.items():
            if keys := sorted({"sensors", "locations", "min_confidence"} & route.model_fields_set):
                raise ValueError(f"the route {name} has {keys[0]}, which only a node's routes can have")
        return self


class HubConfig(ConfigFile):
    broker: FleetBroker = Field(default_factory=FleetBroker)
    period: Annotated[Duration, AfterValidator(lambda seconds: round(seconds, 3))] = Field(
        default=10.0, ge=0.01, le=86400
    )
    window: int = Field(default=10, ge=2, le=MAX_WINDOW)
    """The rows in a moment: the paper's B."""
    tolerance: int | None = Field(default=None, ge=-1)
    """The paper's e. Left out, each training chooses it."""
    correlation: float = Field(default=0.65, ge=0, le=1)
    """The paper's p."""
    wait: Duration = Field(default=5.0, gt=0, le=3600)
    """For a node that is connected but late."""
    labelled_file: FilePath | None = None
    web: WebConfig = Field(default_factory=WebConfig)
    alerts: HubAlertsConfig = Field(default_factory=HubAlertsConfig)
