"""A first config, from the serial ports and the MQTT broker that are found."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from iotcad.config import Config
from iotcad.config.types import Address
from iotcad.ingest.probe import ProbeResult, probe
from iotcad.text import counted

ANNOUNCEMENT_SECONDS = 2.0  # for a broker to hand over its retained announcements
SHORTEST_PERIOD = 1.0  # seconds; with a shorter period, a training would span only minutes
SLOW_PERIOD = 300.0  # for sensors that were not heard twice, such as battery devices that report on change
MAX_TOPICS = 20
BY_ID = Path("/dev/serial/by-id")

_TEMPLATE = """\
# iotcad's config. After an edit: `iotcad check`, then restart the daemon or send it SIGHUP.
# `iotcad probe NAME` shows what a source delivers. The manual's configuration.md has every key.

# Readings are averaged into one row per period. Learning takes 720 rows, unless you import history.
period: {period}   # {why}

web: {{listen: "127.0.0.1:8750"}}   # the dashboard

# alerts:
#   routes:
#     phone: {{url: {{env: NTFY_URL}}}}   # the variable holds an Apprise URL, such as ntfys://TOPIC
#     home: {{mqtt: {{host: localhost}}}}   # verdicts as entities in Home Assistant

# What you know of a sensor, by its name:
# sensors:
#   board.t: {{unit: °C, range: [-10, 110], location: boiler room}}
#   board.pump: {{role: state}}   # or setpoint, command, counter, angle, reference; without it, a role is inferred
#   board.flow: {{valid_when: board.pump}}   # not judged while the pump is off

sources:
{sources}"""


@dataclass(frozen=True)
class SuggestedSource:
    """A source for the config. One that is not known to have sensors is written as a comment."""

    name: str
    keys: dict[str, Any]
    remark: str
    sensors: int = 0
    period: float | None = None

    def text(self) -> str:
        keys = ", ".join(f"{key}: {_yaml(value)}" for key, value in self.keys.items())
        remark = "".join(char if char.isprintable() else " " for char in self.remark)
        return f"  # {remark}\n  {'' if self.sensors else '# '}{self.name}: {{{keys}}}\n"


SIMULATOR = SuggestedSource(
    "simulated",
    {"driver": "simulator"},
    "A SIMULATED building. Replace it with your sources, and then start with a fresh state folder.",
    sensors=60,
    period=1.0,
)


def serial_ports() -> dict[str, str]:
    """The description of each USB serial port, by its lasting path. None is opened: that reboots most boards."""
    links = {str(link.resolve()): str(link) for link in BY_ID.glob("*")}
    return {links.get(port.device, port.device): port.description for port in sorted(comports()) if port.vid}


def on_serial(name: str, port: str, baud: int, seconds: float) -> SuggestedSource:
    keys = {"driver": "serial", "port": port, "baud": baud}
    return _suggest(name, keys, _listen(keys, seconds), f"On {port}")


def on_broker(address: Address, seconds: float) -> SuggestedSource:
    """The sensors that are announced to Home Assistant; or else the topics that have readings."""
    broker = {"driver": "mqtt", "host": address.host, "port": address.port}
    keys, place = broker | {"home_assistant": True}, f"On the MQTT broker at {address}"
    found = _listen(keys, ANNOUNCEMENT_SECONDS)
    if found.sensors:
        return _suggest("home", keys, _listen(keys, max(seconds, ANNOUNCEMENT_SECONDS)), f"{place}, by discovery")
    if error := found.health.error:
        if "refused the connection" in error:
            login = {"username": "iotcad", "password": {"env": "MQTT_PASSWORD"}}
            return SuggestedSource("home", keys | login, f"The MQTT broker at {address} wants a login ({error}).")
        return SuggestedSource("home", keys, f"Zigbee2MQTT or ESPHome, though no broker answered ({error}).")
    found = _listen(broker | {"topics": "#"}, seconds)
    roots = sorted({seen.field.split("/" if "/" in seen.field else ".")[0] for seen in found.sensors})
    topics = [f"{root}/#" for root in roots] if 0 < len(roots) <= MAX_TOPICS else ["#"]
    place += ", where nothing is announced to Home Assistant"
    return _suggest("home", broker | {"topics": topics}, found, place)


def config_text(sources: Sequence[SuggestedSource]) -> str:
    """With the simulator, if no source has sensors."""
    if not any(source.sensors for source in sources):
        sources = [SIMULATOR, *sources]
    largest = max(sources, key=lambda source: source.sensors)
    if largest is SIMULATOR:
        why = "for the simulator; real rooms do well with 10s to 5m"
    elif largest.period:
        why = f"proposed from the readings of {largest.name}"
    else:
        why = f"proposed because most sensors of {largest.name} were not heard twice"
    period = max(largest.period or SLOW_PERIOD, SHORTEST_PERIOD)
    length = f"{period / 60:g}m" if period % 60 == 0 else f"{period:g}s"
    return _TEMPLATE.format(period=length, why=why, sources="\n".join(source.text() for source in sources))


def _listen(keys: dict[str, Any], seconds: float) -> ProbeResult:
    return probe(Config.model_validate({"sources": {"new": keys}}), "new", seconds, lambda kind, text: None)


def _suggest(name: str, keys: dict[str, Any], found: ProbeResult, place: str) -> SuggestedSource:
    count, health = len(found.sensors), found.health
    trouble = health.error or (health.unstored and f"it {health.unstored}") or "no reading came"
    remark = f"{place}: {counted(count, 'sensor') if count else trouble}."
    if roles := Counter(seen.role for seen in found.sensors if seen.role):
        remark += f" Inferred roles: {', '.join(counted(number, role) for role, number in roles.items())}."
    return SuggestedSource(name, keys, remark, count, found.period)


def _yaml(value: Any) -> str:
    plain = isinstance(value, str) and re.fullmatch(r"[\w/][\w./-]*", value) and value.lower() != "null"
    return value if plain else json.dumps(value, ensure_ascii=False)
