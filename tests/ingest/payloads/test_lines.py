"""Lines that programs and instruments print for people."""

import pytest
from pydantic import ValidationError

from iotcad.ingest.payloads import pattern
from tests.ingest.payloads.reading import read


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("Wet: 51.00%  Air: 19.50°C 67.10°F", {"Wet": 51, "Air": 19.5, "Air (°F)": 67.1}),
        ("Wet: 51.00 %\tAir: 19.50 *C 67.10 *F\t", {"Wet": 51, "Air": 19.5, "Air (*F)": 67.1}),
        ("Air: 19C 66F Wet: 51%", {"Air": 19, "Air (F)": 66, "Wet": 51}),
        ("Air: 19.5°C / 67.1°F | Wet: 51%", {"Air": 19.5, "Air (°F)": 67.1, "Wet": 51}),
        ("Air: 19.5 C (67.1 F), Wet: 51 %", {"Air": 19.5, "Air (F)": 67.1, "Wet": 51}),
        ("Air: 19.5°C ~ 67.1°F", {"Air": 19.5, "Air (°F)": 67.1}),
        ("Air: 19.5 C, Air: 67.1 F", {"Air": 19.5, "Air (F)": 67.1}),
        ("Air = 19.5 Celsius, 67.1 Fahrenheit", {"Air": 19.5, "Air (Fahrenheit)": 67.1}),
        ("Approx. Altitude = 120.3 m", {"Approx. Altitude": 120.3}),
        ("Temperature for the device 1 (index 0) is: 21.5", {"Temperature for the device 1 (index 0)": 21.5}),
        ("Water is 12.5 degrees C.", {"Water": 12.5}),
        ("TVOC 3 ppb\teCO2 412 ppm", {"TVOC": 3, "eCO2": 412}),
        ("PM2.5: 12 ug/m3  PM10: 19 µg/m³", {"PM2.5": 12, "PM10": 19}),
        ("X: 0.1  Y: -0.2  Z: 9.8  m/s^2", {"X": 0.1, "Y": -0.2, "Z": 9.8}),
        ("Sensor 1: 21.5 C  Sensor 2: 22.5 C", {"Sensor 1": 21.5, "Sensor 2": 22.5}),
        ("Temp C: 21.5 Temp F: 70.7", {"Temp C": 21.5, "Temp F": 70.7}),
        ("Bus: 5.02 V A: 3 g: 4", {"Bus": 5.02, "A": 3, "g": 4}),
        ("Wet: nan%  Air: 19.50°C 67.10°F", {"Air": 19.5, "Air (°F)": 67.1}),
        ("Wet: 51% - Air: 19.5C", {"Wet": 51, "Air": 19.5}),
        ("Status: OK  Air: 19.5°C 67.1°F", {"Air": 19.5, "Air (°F)": 67.1}),
        ("Level: 5 min temp: 3", {"Level": 5, "min temp": 3}),
        ("Net: -  12.5 kg", {"Net": -12.5}),
    ],
)
def test_labelled_numbers(line, fields):
    assert read(line) == {key: [value] for key, value in fields.items()}


@pytest.mark.parametrize("line", ["Found 2 devices", "Firmware 1.2", "Air: 19.5 67.1", "5°C Wet: 51%", "IP: 10.0.0.7"])
def test_other_text_gives_no_number(line):
    assert read(line) == {}


@pytest.mark.parametrize(
    "prefix",
    [
        "\x1b[0;33mW (90211) shed: ",
        "I (12:00:01.500) shed: ",
        "[ 90211][I][main.cpp:20] loop(): ",
        "[00:01:30.211,000] \x1b[0m<inf> shed: ",
        "[12:00:01][D][shed:094]: ",
        "12:00:01.500 -> ",
        "12:00:01 ",
        "[INFO] ",
        "[   90.211000] ",
        "[90211] ",
        "INFO:shed:",
        "INFO ",
        "90211 INFO shed: ",
        "0000090211 [app] INFO: ",
        "2026-02-01 12:00:01,500 - shed - INFO - ",
        "2026-02-01T12:00:01Z INFO shed: ",
        "Feb  1 12:00:01 pi shed[311]: ",
        "\x02",
    ],
)
@pytest.mark.parametrize("body", ["t=21.4 h=40", "t: 21.4 °C, h: 40 %", '{"t": 21.4, "h": 40}'])
def test_a_loggers_prefix_is_taken_off(prefix, body):
    assert read(prefix + body + "\x1b[0m") == {"t": [21.4], "h": [40]}


def test_two_tags_with_one_field_are_two_sensors():
    lines = "I (1) hall: t=20", "I (2) shed: t=5", "I (3) hall: t=21", "I (4) rain: 7"
    assert read(*lines) == {"t": [20, 21], "shed.t": [5], "rain": [7]}


def test_the_time_in_a_prefix_counts_in_a_followed_file():
    assert read("2026-02-01T12:00:00Z INFO t=1 h=2", own_time=True).times["t"] == [1769947200]


def test_what_only_looks_like_a_prefix_stays():
    assert read("ERROR: 5", "[1, 2]") == {"ERROR": [5], "0": [1], "1": [2]}
    assert read("2026-02-01 12:00:00,125,40") == {"col2": [125], "col3": [40]}


def test_json_after_a_topic():
    assert read('shed/air {"t": 5}') == {"shed/air.t": [5]}


BANNERS = [
    " ets Jan  8 2013,rst cause:2, boot mode:(3,6)\nload 0x4010f000, len 3460, room 16\ntail 4\nchksum 0xcc\n~ld",
    "ESP-ROM:esp32c3-api1-20210207\nBuild:Feb  7 2021\nmode:DIO, clock div:1\nload:0x3fcd5810,len:0x438\n"
    "I (30) boot: chip revision: 3\nI (99) cpu_start: cpu freq: 160000000 Hz",
    "*** Booting Zephyr OS build v3.6 ***\nStarting, please wait, thanks\nShed logger, by us\nSample rate: 10",
]


@pytest.mark.parametrize("banner", BANNERS)
@pytest.mark.parametrize(("header", "names"), [("", ["col1", "col2"]), ("t,h\n", ["t", "h"])])
def test_a_restart_gives_no_reading_and_renames_nothing(banner, header, names):
    lines = f"{header}1.5,40\n{banner}\n{header}2.5,41".splitlines()
    assert read(*lines) == dict(zip(names, [[1.5, 2.5], [40, 41]], strict=True))


def test_new_firmware_is_heard_from_its_second_line():
    assert read("t=1", "rst:0x1 (POWERON)", "p=2", "p=3") == {"t": [1], "p": [3]}


@pytest.mark.parametrize("form", ["{}\t{}", "{} {}", "{},{}", "{}; {}", "{},{},mV", "{} {} mV"])
def test_a_name_and_a_number(form):
    lines = [form.format(*pair) for pair in [("MODEL", "X7"), ("BAT", 12800), ("PV", -3), ("BAT", 12810)]]
    assert read(*lines) == {"BAT": [12800, 12810], "PV": [-3]}


def test_no_checksum_byte_of_a_block_is_a_reading():
    assert read(*(b"V\t12800\r\nChecksum\t" + bytes([byte]) for byte in range(256))) == {"V": [12800] * 256}


def test_teleinfo():
    assert read("\x02PAPP 00750 -", "IINST 003 Z", "PAPP 00751 -") == {"PAPP": [750], "IINST": [3]}


def test_a_header_still_names_its_columns():
    assert read("room,t", "hall,20", "hall,21") == {"t": [20, 21]}
    assert read("t,h", "20,40", "error,5") == {"t": [20], "h": [40, 5]}


@pytest.mark.parametrize(
    "lines",
    [
        ["ST,GS,-  2.5 kg", "US,GS,+  4.0 kg", "OL,GS,+ 9999 kg"],
        ["ST,-00002.5  g", "US,+00004.0  g", "OL,+9999999  g"],
        ["-     2.5 g", "+     4.0 g"],
        ["\x02-   2.5lb\x03", "\x02    4.0lb\x03"],
        ["S S      -2.5 g", "S D       4.0 g"],
        ["N     -     2.5 g", "N     +     4.0 g"],
        ["ST,NT,-,  2.5,kg", "ST,NT,+,  4.0,kg"],
        ["ST;-;2,5;kg", "ST; ;4,0;kg"],
        ["-,2.5,kg", "+,4.0,kg"],
        ["sign,weight", "-,2.5", "+,4"],
    ],
)
def test_a_weight_keeps_its_sign_and_its_sensor(lines):
    assert list(read(*lines).values()) == [[-2.5, 4]]


def test_a_lone_dash_is_also_a_gap():
    assert read("20,-,40", "20,5,40", "20,-,40")["col3"] == [40, 40, 40]
    assert read("t,h", "-,40") == {"h": [40]}
    assert "a sign or a gap" in str(read("-,40").rejected)


@pytest.mark.parametrize(
    "unit", ["℃", " ℉", "\xa0°C", "\u202f%", " µg/m³", " m/s", "km/h", " kWh", " L/min", " mmHg", " µS/cm", "kΩ", " ㎏"]
)
def test_a_number_with_a_unit(unit):
    assert read(f"18.5{unit}", f"−1,5{unit}", topic="a") == {"a": [18.5, -1.5]}
    assert read({"t": f"18.5{unit}"}) == {"t": [18.5]}


def test_thousands_before_a_unit_are_not_taken_for_a_fraction():
    assert read("1,200 W", topic="a") == {}


@pytest.mark.parametrize(
    ("line", "field"),
    [
        ("1wire,probe=a t=5", "1wire.a.t"),
        ("1wire t=5", "1wire.t"),
        ("2.4ghz t=5i 1700000000", "2.4ghz.t"),
        ("433,probe=a t=5 1700000000", "433.a.t"),
        ("a=b,probe=c t=5", "a=b.c.t"),
        ("a=b t=5 1700000000", "a=b.t"),
        ("a=1,probe=c t=5 1700000000", "a=1.c.t"),
        (r"a\=b t=5", "a=b.t"),
    ],
)
def test_line_protocol_with_an_unusual_measurement(line, field):
    assert read(line) == read(line, format="influx") == {field: [5]}


def test_pairs_are_not_taken_for_line_protocol():
    assert read("a=1 t=5", "a=1,b=2 t=5", "mode=eco t=5") == {"a": [1, 1], "b": [2], "t": [5, 5, 5]}
    assert read("a=1 t=5", format="influx") == {"a=1.t": [5]}


def test_a_pattern_names_its_groups():
    found = read("T0215H40 ok", "noise", pattern=r"T(?P<t>\d+)H(?P<h>\d+)")
    assert found == {"t": [215], "h": [40]} and found.rejected == {pattern.NO_MATCH: 1}


def test_a_pattern_takes_names_and_signs_from_the_line():
    patterns = [r"'(?P<name>[^']+)' is (?P<sign>-?)#(?P<value>[\d,]+)", r"^B(?P<battery>\d+)"]
    assert read("B97 'hall' is #20,5 and 'shed' is -#3", pattern=patterns) == {
        "hall": [20.5],
        "shed": [-3],
        "battery": [97],
    }


@pytest.mark.parametrize(("text", "problem"), [("(?P<t>", "a regular expression"), (r"(\d+)", "a named group")])
def test_a_wrong_pattern_is_refused_with_the_config(text, problem):
    with pytest.raises(ValidationError, match=problem):
        read(pattern=text)


def test_a_pattern_that_backtracks_without_end_is_stopped(monkeypatch):
    monkeypatch.setattr(pattern, "MATCH_SECONDS", 0.01)
    assert "takes too long" in str(read("1" * 200 + "x", pattern=r"^(?P<t>(1|11)+)\1$").rejected)
