import time
from functools import reduce

import pytest

from iotcad.ingest.payloads.crc import crc16
from iotcad.ingest.payloads.values import hexadecimal
from tests.ingest.payloads.reading import read

T = 1_770_000_000


def sentence(body):
    return f"${body}*{reduce(lambda total, char: total ^ ord(char), body, 0):02X}"


def telegram(*lines):
    text = "\r\n".join(["/ABC5 meter", "", *lines, "!"])
    return f"{text}{crc16(text):04X}\r\n"


def test_the_crc_has_its_catalogued_check_value():
    assert crc16("123456789") == 0xBB3D


def test_senml_resolves_base_fields():
    pack = [
        {"bn": "barn/", "bt": T, "bv": 20, "n": "t", "v": 0.1},
        {"n": "t", "t": -60, "v": -1},
        {"bn": "loft/", "bv": 0, "n": "door", "vb": True},
        {"n": "note", "vs": "5"},
        {"n": "energy", "s": 7},
    ]
    found = read(pack)
    assert found == {"barn/t": [20.1, 19], "loft/door": [1], "loft/energy.sum": [7]}
    assert found.times["barn/t"] == [T, T - 60]


def test_senml_with_relative_times_units_for_names_and_the_older_envelope(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: T)
    found = read({"bn": "barn", "e": [{"u": "Cel", "v": 5, "t": -10}, {"u": "%RH", "v": 80}]})
    assert found.times == {"barn.Cel": [T - 10], "barn.%RH": [T]}


def test_senml_with_an_unknown_mandatory_extension_is_refused():
    assert read([{"n": "t", "v": 1, "scale_": 10}]) == {}


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        ("IIMTW,11.5,C", {"IIMTW.water_temperature": 11.5}),
        ("WIMWV,270,R,4.5,M,A", {"WIMWV.R.M.wind_angle": 270, "WIMWV.R.M.wind_speed": 4.5}),
        ("WIMWV,0,T,0,M,V", {}),
        ("YXXDR,C,5.5,C,AIR,P,1.02,B,BARO,H,,P,AIR", {"YXXDR.AIR.C.C": 5.5, "YXXDR.BARO.P.B": 1.02}),
        ("WIMDA,,I,1.01,B,7.5,C", {"WIMDA.pressure_bar": 1.01, "WIMDA.air_temperature": 7.5}),
        ("HCHDG,10,,,2.5,W", {"HCHDG.heading": 10, "HCHDG.variation": -2.5}),
        ("GPGGA,120000,5000.0,N,00400.0,E,0,00,99,0.0,M,,M,,", {}),
        ("GPZDA,120000,01,02,2026,00,00", {}),
        ("PACME,TANK,3,4", {"PACME.TANK.field2": 3, "PACME.TANK.field3": 4}),
    ],
)
def test_nmea(body, fields):
    assert read(sentence(body)) == {key: [value] for key, value in fields.items()}


def test_nmea_with_a_wrong_checksum():
    assert read(sentence("IIMTW,11.5,C").replace("11.5", "71.5")).rejected == {"a wrong checksum": 1}


def test_sentences_stay_rows_for_a_config_that_reads_columns():
    assert read(sentence("IIMTW,11.5,C"), sensors={"sea": {"field": "col2"}}) == {"col2": [11.5]}
    assert read("$DATA,1,2") == {"col2": [1], "col3": [2]}


METER = [
    "0-0:1.0.0(260201120000W)",
    "0-0:96.1.1(31323334)",
    "1-0:1.8.1(000012.500*kWh)",
    "1-0:99.97.0(1)(0-0:96.7.19)(250101000000W)(0000000300*s)",
    "0-2:24.2.1(260201115500W)(00007.250*m3)",
]


def test_dsmr_whole_or_a_line_at_a_time():
    whole = telegram(*METER)
    assert read(whole, topic="p1") == {"p1.1-0:1.8.1": [12.5], "p1.0-2:24.2.1": [7.25]}
    assert read(*filter(None, whole.splitlines())) == {"1-0:1.8.1": [12.5], "0-2:24.2.1": [7.25]}


def test_dsmr_takes_nothing_of_a_damaged_or_partial_telegram():
    whole = telegram(*METER)
    for broken in (whole.replace("12.5", "92.5"), whole[30:], whole[:-40]):
        found = read(broken, whole)
        assert found["1-0:1.8.1"] == [12.5] and len(found) == 2 and found.rejected


def test_dsmr_before_checksums():
    lines = (
        "/ABC5 old",
        "1-0:1.7.0(0001.25*kW)",
        "0-1:24.3.0(260201110000)(00)(60)(1)(0-1:24.2.1)(m3)",
        "(00031.5)",
        "!",
    )
    assert read(*lines) == {"1-0:1.7.0": [1.25], "0-1:24.3.0": [31.5]}


def test_sdi12_keeps_probes_apart():
    assert read("1+5.5-2", "b-.5", "1", "10012", "1+6.5+1") == {
        "1.value1": [5.5, 6.5],
        "1.value2": [-2, 1],
        "b.value1": [-0.5],
    }


def test_sdi12_values_in_several_answers():
    assert read("30013", "3", "3+1+2", "3+3", format="sdi-12") == {"3.value1": [1], "3.value2": [2], "3.value3": [3]}
    assert read("3+1+2", "3+9", "3+1+2")["3.value1"] == read("3D0!3+1", "3D1!3+9", "3D0!3+1")["3.value1"] == [1, 1]


def test_sdi12_checksum():
    assert read("0+3.14OqZ", "0+3.15OqZ") == {"0.value1": [3.14]}


def test_prometheus_text():
    found = read('# TYPE air gauge\nair{room="a b",job="x"} 21.5\nair{room="c",job="x"} NaN\nup 1\nfan 3 1770000000000')
    assert found == {"air.x.a b": [21.5], "up": [1], "fan": [3]} and found.times["fan"] == [T]


def test_a_prometheus_query():
    result = [{"metric": {"room": "loft", "__name__": "air"}, "value": [T, "21.5"]}]
    found = read({"status": "success", "data": {"resultType": "vector", "result": result}})
    assert found.times == {"data.result.air.loft": [T]}


def test_rflink():
    lines = "20;0A;Acme V1;ID=00f2;TEMP=0215;HUM=40;BAT=LOW;", "20;0B;Acme V1;ID=00f3;TEMP=8019;RAIN=008d;BAT=OK;"
    assert read(lines[0], lines[0].replace("0A", "0C"), lines[1], "20;0D;Acme V1;ID=00f3;TEMP=80") == {
        "Acme V1.00f2.TEMP": [53.3],
        "Acme V1.00f2.HUM": [40],
        "Acme V1.00f2.BAT": [0],
        "Acme V1.00f3.TEMP": [-2.5],
        "Acme V1.00f3.RAIN": [14.1],
        "Acme V1.00f3.BAT": [1],
    }


def test_hexadecimal():
    assert [hexadecimal("0xFFCE", sign) for sign in ("unsigned", "signed", "sign-bit")] == [65486, -50, -32718]
    assert hexadecimal("00d7", "signed") == 215 and hexadecimal("1.5") is None
