"""The sensors that devices announce to Home Assistant, and their readings."""

import json
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from iotcad_drivers.mqtt import announcements, templates
from iotcad_drivers.mqtt.announcements import Availability, Entity
from paho.mqtt.matcher import MQTTMatcher
from pydantic import TypeAdapter

from iotcad.ingest.driver import Sink, stated_time

MAX_ENTITIES = 5000
GATHER_SECONDS = 0.5  # announcements come in bursts, which are applied as one change
WAIT_SECONDS = 3.0  # for the first announcement
DEVICES_NAMED = 5  # in the warning about those that are offline

_ANNOUNCED = TypeAdapter(dict[str, dict[str, Entity]])  # by the topic of the announcement, and by component


class Discovery:
    def __init__(self, sink: Sink, prefix: str, kinds: Collection[str], saved: Mapping[str, Any]) -> None:
        """`saved` is from `to_json`, so that messages that the broker held are understood before any announcement."""
        self._sink, self._prefix, self._kinds = sink, prefix, kinds
        self._announced = _ANNOUNCED.validate_python(saved)
        self._names = {entity.name for entity in self._all()}
        self._names_by_id = {entity.unique_id: entity.name for entity in self._all() if entity.unique_id}
        self._redefined = False  # an announcement has changed how a watched sensor's messages are read
        self._entities: dict[str, Entity] = {}
        self._watched: list[Entity] = []  # those of them that the config does not exclude
        self._online: dict[Availability, tuple[int, bool]] = {}  # when each last spoke, and what it said
        self._turns = count()
        self._changed_at: float | None = None
        self._began: float | None = time.monotonic()
        self._apply_announcements()

    def to_json(self) -> dict[str, Any]:
        return _ANNOUNCED.dump_python(self._announced)

    def update(self) -> bool:
        """Applies the announcements received so far, and says whether `topics` and `to_json` have changed."""
        now = time.monotonic()
        if self._began is not None and now - self._began > WAIT_SECONDS:
            self._began = None
            self._warn()
        if self._changed_at is None or now - self._changed_at < GATHER_SECONDS:
            return False
        self._changed_at = None
        self._apply_announcements()
        return True

    def receive(self, topic: str, payload: bytes, retained: bool, on_commit: Callable[[bool], None]) -> None:
        listeners = self._listening_to(topic)
        if None in listeners:
            self._announce(topic, payload)
        elif self._redefined:  # the message may be in a new unit already
            self._apply_announcements()
            listeners = self._listening_to(topic)
        given = _variables(payload)
        for availability in (each for each in listeners if isinstance(each, Availability)):
            self._update_availability(availability, given)
        fields = {}
        for entity in (each for each in listeners if isinstance(each, Entity)):
            if retained:
                self._sink.reject("a retained message", topic)
            elif self._is_offline(entity):  # Zigbee2MQTT repeats a lost device's last values when it starts
                self._sink.reject("a message for a device that is offline", topic)
            else:
                with suppress(LookupError):  # entities share a topic, and a message need not hold them all
                    fields[entity.name] = _reading(entity, given)
        if not fields and not retained and any(isinstance(each, Entity) for each in listeners):
            self._sink.reject("no field that is a sensor", payload)
        message = given.get("value_json")
        self._sink.values(
            fields, on_commit=on_commit, stamp=stated_time(message) if isinstance(message, dict) else None
        )

    def _listening_to(self, topic: str) -> list[Entity | Availability | None]:
        return [each for listed in self._listeners.iter_match(topic) for each in listed]

    def _all(self) -> list[Entity]:
        return [entity for parts in self._announced.values() for entity in parts.values()]

    def _announce(self, topic: str, payload: bytes) -> None:
        before, kept = self._announced.get(topic, {}), {}
        component = topic.removeprefix(f"{self._prefix}/").partition("/")[0]
        try:
            found = announcements.entities(payload, component, self._kinds)
        except ValueError as error:
            self._sink.reject("an announcement that cannot be read", f"{topic}: {error}")
            return
        if found is None:
            return
        for part, entity in found.items():
            if part in before:  # as in Home Assistant, an entity keeps its id when its device is renamed
                kept[part] = replace(entity, name=before[part].name)
            elif entity.unique_id in self._names_by_id and len(self._announced) < MAX_ENTITIES:
                kept[part] = replace(entity, name=self._names_by_id[entity.unique_id])
            elif len(self._names) >= MAX_ENTITIES:
                self._sink.reject(f"more than {MAX_ENTITIES} announced sensors", topic)
            elif not self._sink.is_own_topic(entity.topic):
                kept[part] = replace(entity, name=self._unique_name(entity.name))
            if part in kept and entity.unique_id:
                self._names_by_id.setdefault(entity.unique_id, kept[part].name)
        if kept != before:
            self._announced[topic] = kept
            if not kept:
                del self._announced[topic]
            if before.keys() - kept.keys():
                self._names = {entity.name for entity in self._all()}
                self._names_by_id = {key: name for key, name in self._names_by_id.items() if name in self._names}
            self._redefined |= any(kept.get(part, entity) != entity for part, entity in before.items())
            self._changed_at = self._changed_at or time.monotonic()

    def _unique_name(self, name: str) -> str:
        free = next(each for n in count(1) if (each := name if n == 1 else f"{name}_{n}") not in self._names)
        self._names.add(free)
        return free

    def _apply_announcements(self) -> None:
        known = {entity.name for entity in self._all()} | self._entities.keys()
        first: dict[str, Entity] = {}
        for entity in self._all():  # as in Home Assistant, the first of two with one unique_id counts
            first.setdefault(entity.name, entity)
        wanted = (entity for entity in first.values() if entity.kind in self._kinds)
        self._entities = {entity.name: entity for entity in wanted if self._is_readable(entity)}
        self._watched, self._redefined = [], False
        for name in known - self._entities.keys():
            self._sink.watch(name, False)
        # By topic, an ordered set of what its messages update. None stands for announcements.
        listeners: dict[str, dict[Entity | Availability | None, None]] = {}
        for topic in announcements.filters(self._prefix, self._kinds):
            listeners[topic] = {None: None}
        for entity in self._entities.values():
            self._sink.describe(
                entity.name, unit=entity.unit, location=entity.area, device=entity.device, role=entity.role
            )
            if self._sink.watch(entity.name):
                self._watched.append(entity)
            for each in (*entity.availability, entity):
                listeners.setdefault(each.topic, {})[each] = None
        self.topics = list(listeners)
        self._listeners = MQTTMatcher()
        for topic, listed in listeners.items():
            self._listeners[topic] = listed
        self._online = {each: said for each, said in self._online.items() if each.topic in listeners}
        self._warn()

    def _is_readable(self, entity: Entity) -> bool:
        try:
            templates.parse(entity.template)
        except templates.Unsupported:
            self._sink.reject("a value_template that is not understood", f"{entity.name}: {entity.template}")
            return False
        return True

    def _update_availability(self, availability: Availability, given: Mapping[str, Any]) -> None:
        with suppress(LookupError, templates.Unsupported):
            said = str(_value(availability.template, given))
            if said in (availability.online, availability.offline):
                self._online[availability] = next(self._turns), said == availability.online
                self._warn()

    def _is_offline(self, entity: Entity) -> bool:
        """A topic that has not spoken yet counts as online."""
        said = [online for _, online in sorted(self._online.get(each, (-1, True)) for each in entity.availability)]
        match entity.availability_mode:
            case "all":
                return not all(said)
            case "any":
                return bool(said) and not any(said)
            case _:
                return said[-1:] == [False]

    def _warn(self) -> None:
        offline = sorted({entity.device or entity.name for entity in self._watched if self._is_offline(entity)})
        if offline:
            more = len(offline) - DEVICES_NAMED
            self._sink.warn(
                f"reports as offline: {', '.join(offline[:DEVICES_NAMED])}" + f" and {more} more" * (more > 0)
            )
        elif self._watched or self._began is not None:
            self._sink.warn(None)
        elif self._announced:
            self._sink.warn("watches none of the announced sensors; see its keys `include` and `exclude`")
        else:
            self._sink.warn(
                f"has found no sensor announced under {self._prefix}/. "
                "Turn on Home Assistant's discovery in Zigbee2MQTT or in the device, or name `topics`"
            )


def _variables(payload: bytes) -> dict[str, Any]:
    given: dict[str, Any] = {"value": payload.decode(errors="replace").strip()}
    with suppress(ValueError, RecursionError):
        given["value_json"] = json.loads(payload)
    return given


def _reading(entity: Entity, given: Mapping[str, Any]) -> Any:
    value = _value(entity.template, given)
    if not entity.positions:
        return value
    return float(entity.positions.index(str(value))) if str(value) in entity.positions else None


def _value(template: str, given: Mapping[str, Any]) -> Any:
    """None where it cannot be converted, as when the device sends "unknown"."""
    try:
        return templates.parse(template)(given)
    except (TypeError, ValueError, ArithmeticError):
        return None
