"""The MQTT topics on which iotcad itself publishes. They hold no readings, whatever filter a source subscribes to."""

import re

from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import FleetBroker

_HASHED = r"[a-z0-9_]{0,48}_[0-9a-f]{8}"  # the slug of a sensor or a node, in a topic


def own_topics(alerts: AlertsConfig, uplink: FleetBroker | None) -> re.Pattern[str]:
    """Matches this config's topics, and the default topics of other nodes and of a hub."""
    nodes = [re.escape(alerts.topic(route.mqtt)) for route in alerts.routes.values() if route.mqtt]
    hubs = {re.escape(broker.topic) for broker in (uplink, FleetBroker()) if broker}
    patterns = [
        *(f"{node}/status" for node in nodes),
        *(
            f"{node}/(?:alerts|(?:state|estimate)/(?:ea|sda|undetermined|{_HASHED}))"
            for node in (*nodes, "iotcad/[^/]+")
        ),
        *(f"{hub}/[^/]+/(?:up|down)/[^/]+" for hub in hubs),
        f".+/binary_sensor/{_HASHED}_(?:ea|sda|undetermined|{_HASHED})/config",
        f".+/sensor/{_HASHED}_{_HASHED}_(?:state|estimate)/config",
    ]
    return re.compile("|".join(patterns))
