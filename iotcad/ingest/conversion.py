"""Turns one field's value into a sensor's reading: finds the sensor, checks the value, and converts and scales it."""

from iotcad.ingest.payloads import times
from iotcad.ingest.payloads.values import hexadecimal
from iotcad.ingest.sensor_map import Channel, SensorMap
from iotcad.ingest.units import converted

MAX_VALUE = 1e15  # beyond any physical reading or counter, and its square is still a float32
NO_VALUE = "no value"
TOO_LARGE = "too large"

_UNCHANGED = 1.0, 0.0


def convert(
    sensor_map: SensorMap, key: str, given: object, raw: float | None, unit: str | None, now: float
) -> tuple[str, float] | str | None:
    """The sensor and the value to store; or why there is none; or None if the field is no sensor.

    `raw` and `unit` are what `given` says. The channel notes whether later values can skip all of this.
    """
    channel = _channel(sensor_map, key, raw, now)
    if not isinstance(channel, Channel):
        return channel
    stated = None if channel.hex and isinstance(given, str) else unit  # in hexadecimal, 21C is no temperature
    raw = hexadecimal(given, channel.hex) if channel.hex else raw
    if raw is None:
        return "not a number"
    if raw != raw or raw in channel.missing:
        return NO_VALUE
    factors: tuple[float, float] | None = _UNCHANGED
    if sent_in := stated or sensor_map.announced_unit(key):
        units = sensor_map.units
        factors = units.factors(channel.name, sent_in, not stated, channel.label, channel.is_scaled)
        if factors is None:
            if isinstance(channel := sensor_map.split(key, channel, sent_in, now), str):
                return channel
            units.factors(channel.name, sent_in, not stated, channel.label, channel.is_scaled)
    value = _value(channel, raw, factors or _UNCHANGED)
    if isinstance(value, str):
        return value
    if channel.unconfirmed:
        channel.unconfirmed, channel.heard_at = channel.unconfirmed - 1, now
        sensor_map.changed |= not channel.unconfirmed
    elif factors == _UNCHANGED and channel.takes_values_as_sent:
        channel.plain_below = times.SMALLEST_CLOCK if channel.may_be_clock else MAX_VALUE
        channel.plain_unit = unit
    return channel.name, value


def _channel(sensor_map: SensorMap, key: str, raw: float | None, now: float) -> Channel | str | None:
    if channel := sensor_map.channels.get(key) or sensor_map.configured(key):
        if channel.may_be_clock and raw and times.is_clock(key, raw, now):  # its clock has been set since
            return sensor_map.watch(key, wanted=False)
        return channel
    if raw is None or raw != raw or (times.is_clock(key, raw, now) and not sensor_map.is_described(key)):
        return None
    if abs(raw) > MAX_VALUE:
        return TOO_LARGE if sensor_map.source.discovers else None
    return sensor_map.discover(key, now)


def _value(channel: Channel, raw: float, factors: tuple[float, float]) -> float | str:
    """The value to store, or why there is none."""
    if factors != _UNCHANGED:
        raw = converted(raw, *factors)
    if channel.is_power_on(raw):
        return "a power-on value"
    value = converted(raw * channel.scale + channel.offset, *_UNCHANGED) if channel.is_scaled else raw
    if not abs(value) <= MAX_VALUE:
        return TOO_LARGE
    channel.last = raw
    return value
