"""A series has one unit, whatever unit its later values come in."""

import pytest

from iotcad.ingest.units import conversion, same_unit
from tests.ingest.feed import Feed


def tasmota(temperature, pressure, units):
    probe = {"Temperature": temperature, "DewPoint": temperature, "Humidity": 60, "Pressure": pressure}
    return {"BME280": probe, "TempUnit": units[0], "PressureUnit": units[1]}


def test_a_unit_field_covers_the_fields_of_its_quantity(tmp_path, caplog):
    feed = Feed(tmp_path)
    metric, other = tasmota(15.0, 1000.0, ("C", "hPa")), tasmota(59.0, 100.0, ("F", "kPa"))
    assert feed.stored(*[metric] * 5, other, other, metric) == {
        "BME280.Temperature": [15] * 8,
        "BME280.DewPoint": [15] * 8,
        "BME280.Humidity": [60] * 8,
        "BME280.Pressure": [1000] * 8,
    }
    assert feed.units()["BME280.Temperature"] == "°C" and feed.units()["BME280.Humidity"] is None
    assert caplog.messages.count("s.BME280.Temperature comes in °F, which is converted to °C") == 1


@pytest.mark.parametrize(
    "form",
    [
        "t={} {}",
        "t={},0 {}",
        "Air is {} {}",
        "t,{},{}",
        '{{"t": "{} {}"}}',
        '{{"value": {}, "unit": "{}"}}',
        '{{"t": {{"value": {}, "unit_of_measurement": "{}"}}}}',
        '{{"x": {}, "x_unit": "{}"}}',
        '{{"x": {}, "uom": "{}"}}',
        '{{"now": {{"x": {}}}, "now_units": {{"x": "{}"}}}}',
        '{{"all": [{{"name": "a", "value": {}, "unit": "{}"}}]}}',
        '[{{"n": "t", "v": {}, "u": "{}"}}]',
        '{{"state": "{}", "attributes": {{"unit_of_measurement": "{}", "friendly_name": "Hall"}}}}',
        'air t={},unit="{}"',
    ],
)
def test_every_way_to_state_a_unit(tmp_path, form):
    found = Feed(tmp_path).stored(*(form.format(*pair) for pair in [(20, "°C"), (77, "°F"), (30, "°C")]))
    assert list(found.values()) == [[20, 25, 30]]


def test_a_scale_that_is_switched_to_pounds(tmp_path):
    assert Feed(tmp_path).stored("ST,NT,1.0,kg", "ST,NT,10.0,lb") == {"col3": [1, 4.5359237]}


def test_what_cannot_be_converted_is_another_sensor_or_rejected(tmp_path, caplog):
    assert Feed(tmp_path).stored("x=40%", "x=300 lx", "x=41%") == {"x": [40, 41], "x (lx)": [300]}
    assert "s.x comes in lx, which cannot be converted to %, and is stored as s.x (lx)" in caplog.messages
    feed = Feed(tmp_path, "sensors: {a: {field: 'x*'}}")
    assert feed.stored("x=40%", "x=300 lx") == {"a": [40]}
    assert feed.intake.rejected == {"a unit that cannot be converted": 1}


def test_a_unit_that_may_be_of_any_field_converts_none(tmp_path):
    feed = Feed(tmp_path)
    found = feed.stored(*[{"a": 20, "b": 3.3, "unit": "C"}] * 3, {"a": 68, "b": 3.3, "unit": "F"})
    assert found == {"a": [20] * 3, "b": [3.3] * 3, "a (unit F)": [68], "b (unit F)": [3.3]}
    assert feed.units() == {"a": None, "b": None}


def test_the_unit_of_a_display_converts_nothing(tmp_path):
    def stored(key, keys=""):
        messages = [{"temperature": 20, key: "celsius"}, {"temperature": 21, key: "fahrenheit"}]
        return list(Feed(tmp_path, keys).stored(*messages).values())

    assert stored("temperature_unit") == [[20], [21]]
    assert stored("temperature_unit", "exclude: '*_unit'") == stored("display_unit") == [[20, 21]]


def test_an_announced_unit_holds_over_a_restart_and_a_withdrawal(tmp_path):
    feed = Feed(tmp_path)
    feed.sink.describe("t", unit="°C")
    assert feed.series("t", 20, 20, 20) == [20] * 3
    feed.sink.describe("t", unit="°F")
    assert feed.series("t", 68) == [20]
    feed.sink.watch("t", False)
    feed.send()
    feed = Feed(tmp_path, cursors=feed.cursors)
    feed.sink.describe("t", unit="°F")
    assert feed.series("t", 77) == [25] and feed.units() == {"t": "°C"}


def test_a_sensor_keeps_the_unit_that_it_has_in_the_log(tmp_path):
    feed = Feed(tmp_path, units={"s.t": "°C"})
    feed.sink.describe("t", unit="°F")
    assert feed.sink.watch("t") and not feed.send() and feed.units() == {"t": "°C"}
    assert feed.series("t", 68) == [20]


def test_the_configs_unit_corrects_an_announcement_and_converts_a_message(tmp_path):
    feed = Feed(tmp_path, "sensors: {p: {unit: W}, t: {unit: °C}, scaled: {scale: 0.001, missing: -1}}")
    feed.sink.describe("p", unit="kW")
    found = feed.stored("p=500 t=68°F scaled=1500W", "scaled=2kW", "scaled=-1kW")
    assert found == {"p": [500], "t": [20], "scaled": [1.5, 2]}
    assert feed.units() == {"p": "W", "t": "°C", "scaled": None}


def test_spellings():
    assert all(same_unit(*pair) for pair in [("*C", "Cel"), ("lux", "lx"), ("µg/m³", "ug/m3"), ("hPa", "mbar")])
    assert not same_unit("mW", "MW") and conversion("S", "s") is None and conversion("m", "min") is None
