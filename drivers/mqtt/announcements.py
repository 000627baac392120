"""The messages of Home Assistant's MQTT discovery: https://www.home-assistant.io/integrations/mqtt/#mqtt-discovery"""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from slugify import slugify

_ABBREVIATIONS = {
    "avty": "availability",
    "avty_mode": "availability_mode",
    "avty_t": "availability_topic",
    "avty_tpl": "availability_template",
    "cdev": "child_device",
    "cdevs": "child_devices",
    "cmps": "components",
    "def_ent_id": "default_entity_id",
    "dev": "device",
    "dev_cla": "device_class",
    "en": "enabled_by_default",
    "ent_cat": "entity_category",
    "ids": "identifiers",
    "obj_id": "object_id",
    "p": "platform",
    "pl_avail": "payload_available",
    "pl_not_avail": "payload_not_available",
    "pl_off": "payload_off",
    "pl_on": "payload_on",
    "sa": "suggested_area",
    "stat_cla": "state_class",
    "stat_off": "state_off",
    "stat_on": "state_on",
    "stat_t": "state_topic",
    "t": "topic",
    "uniq_id": "unique_id",
    "unit_of_meas": "unit_of_measurement",
    "val_tpl": "value_template",
}
_DIAGNOSTIC_CLASSES = ("battery", "signal_strength")
_COUNTER_CLASSES = ("duration", "energy", "gas", "monetary", "water")
_NAMES_OF_CLASSES = {"pm25": "PM2.5", "aqi": "Air quality index"}  # where Home Assistant's differs from the class

MEASUREMENTS, DIAGNOSTICS, COUNTERS, STATES = "measurements", "diagnostics", "counters", "states"
_STATE_PLATFORMS = ("binary_sensor", "switch")
MAX_TEXT = 1000  # characters in a topic or any other value


@dataclass(frozen=True)
class Availability:
    topic: str
    template: str
    online: str
    offline: str


@dataclass(frozen=True)
class Entity:
    """A sensor whose states are numbers, or something that is on or off."""

    name: str  # the entity id that Home Assistant would give it, without "sensor."
    kind: str  # MEASUREMENTS, DIAGNOSTICS, COUNTERS or STATES
    topic: str
    template: str
    unit: str | None
    device: str | None
    area: str | None
    availability: tuple[Availability, ...]
    availability_mode: str = "latest"  # which of `availability` must say online: all, any, or the latest to speak
    unique_id: str | None = None
    role: str | None = None
    positions: tuple[str, ...] = ()  # what a state sends for off and for on


def _platforms(kinds: Collection[str]) -> tuple[str, ...]:
    return ("sensor", *_STATE_PLATFORMS) if STATES in kinds else ("sensor",)


def filters(prefix: str, kinds: Collection[str] = ()) -> list[str]:
    components = *_platforms(kinds), "device"
    return [f"{prefix}/{component}/{levels}/config" for component in components for levels in ("+", "+/+")]


def entities(payload: bytes, component: str = "sensor", kinds: Collection[str] = ()) -> dict[str, Entity] | None:
    """By component, or under "" for a message about one entity. Raises ValueError if it is malformed.

    None if the message only says that its entities are about to move to another topic. `component` is the level of
    the topic after the prefix. Binary sensors and switches are read only if `kinds` has STATES.
    """
    if not payload.strip():
        return {}
    try:
        config = _spelled_out(json.loads(payload))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if config.get("migrate_discovery") or config.get("migr_discvry"):
        return None
    if "components" in config or "child_devices" in config:
        parts = _components(config, _platforms(kinds))
    else:
        parts = {"": config | {"platform": component}}
    return {key: entity for key, part in parts.items() if (entity := _entity(part))}


def _components(config: dict[str, Any], platforms: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """The sensors of a device and of its child devices, each as if it had been announced by itself."""
    shared = {key: value for key, value in config.items() if key not in ("name", "unique_id")}
    children = config.get("child_devices") or []
    owners = [(config, shared)]
    for child in map(_spelled_out, children if isinstance(children, list) else [children]):
        owners.append((child, shared | {"device": _object(config.get("device") or {}) | {"child_device": child}}))
    parts = {}
    for owner, inherited in owners:
        for key, part in _object(owner.get("components", {})).items():
            if (part := _spelled_out(part)).get("platform") in platforms:
                parts[key] = inherited | part
    return parts


def _entity(config: dict[str, Any]) -> Entity | None:
    unit, state_class = _text(config, "unit_of_measurement"), _text(config, "state_class")
    is_state = config["platform"] in _STATE_PLATFORMS
    if not (config.get("state_topic") if is_state else unit or state_class):
        return None
    domain = f"{config['platform']}." if is_state else ""  # ids are unique only within a platform
    unique_id = _text(config, "unique_id")
    device = _spelled_out(config.get("device") or {})
    child = _spelled_out(device.get("child_device") or {})  # a part of the same hardware, and so no other witness
    name = _text(device, "name")
    return Entity(
        domain + _name(config, f"{name or ''} {_text(child, 'name') or ''}"),
        _kind(config),
        _topic(config.get("state_topic"), config),
        _text(config, "value_template") or "{{ value }}",
        unit,
        name or _text(device, "identifiers"),
        _text(child, "suggested_area") or _text(device, "suggested_area") or (name or "").rpartition("/")[0] or None,
        _availability(config),
        _text(config, "availability_mode") or "latest",
        unique_id and domain + unique_id,
        "state" if is_state else _role(config),
        tuple(_position(config, word) for word in ("off", "on")) if is_state else (),
    )


def _position(config: dict[str, Any], word: str) -> str:
    return _text(config, f"state_{word}") or _text(config, f"payload_{word}") or word.upper()


def _role(config: dict[str, Any]) -> str | None:
    """A `total` may fall too, and a `measurement` of no device class is often a controller's output."""
    device_class, state_class = _text(config, "device_class"), _text(config, "state_class")
    if state_class == "measurement_angle" or device_class == "wind_direction":
        return "angle"
    if state_class == "total_increasing":
        return "counter"
    if state_class == "measurement" and device_class and device_class not in _COUNTER_CLASSES:
        return "measurement"
    return None


def _name(config: dict[str, Any], device: str) -> str:
    suggested = (_text(config, "default_entity_id") or "").partition(".")[2] or _text(config, "object_id")
    device_class = _text(config, "device_class") or "MQTT Sensor"
    own = _text(config, "name") if "name" in config else _NAMES_OF_CLASSES.get(device_class, device_class)
    return str(slugify(suggested or f"{device} {own or ''}", separator="_")) or "unknown"


def _kind(config: dict[str, Any]) -> str:
    device_class, state_class = config.get("device_class"), config.get("state_class")
    if config.get("entity_category") or config.get("enabled_by_default") is False:
        return DIAGNOSTICS
    if config["platform"] in _STATE_PLATFORMS:
        return STATES
    if state_class in ("total", "total_increasing") or (device_class in _COUNTER_CLASSES and not state_class):
        return COUNTERS
    return DIAGNOSTICS if device_class in _DIAGNOSTIC_CLASSES else MEASUREMENTS


def _availability(config: dict[str, Any]) -> tuple[Availability, ...]:
    listed = config.get("availability") or []
    if topic := config.get("availability_topic"):
        listed = config | {"topic": topic, "value_template": config.get("availability_template")}
    return tuple(
        Availability(
            _topic(each.get("topic"), config),
            _text(each, "value_template") or "{{ value }}",
            _text(each, "payload_available") or "online",
            _text(each, "payload_not_available") or "offline",
        )
        for each in map(_spelled_out, listed if isinstance(listed, list) else [listed])
    )


def _topic(topic: Any, config: dict[str, Any]) -> str:
    """With the config's base in the place of a ~ at either end."""
    if not isinstance(topic, str):
        raise ValueError("a topic is missing")
    if base := _text(config, "~"):
        topic = base + topic[1:] if topic.startswith("~") else topic[:-1] + base if topic.endswith("~") else topic
    levels = topic.split("/")
    wild = [level for level in (*levels[:-1], levels[-1].replace("#", "+")) if "+" in level or "#" in level]
    if not (0 < len(topic) <= MAX_TEXT and topic.isprintable()) or set(wild) - {"+"}:
        raise ValueError("a topic is not valid")
    return topic


def _object(given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError("expected a JSON object")
    return given


def _spelled_out(given: Any) -> dict[str, Any]:
    return {_ABBREVIATIONS.get(key, key): value for key, value in _object(given).items()}


def _text(config: dict[str, Any], key: str) -> str | None:
    value = config.get(key)
    value = value[0] if isinstance(value, list) and value else value
    return None if value in (None, "") else str(value)[:MAX_TEXT].encode(errors="replace").decode()
