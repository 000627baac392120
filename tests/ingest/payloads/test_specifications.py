"""The less common forms that NMEA 0183, SenML and Prometheus allow, and the flags of building and ocean data."""

from functools import reduce
from operator import xor

import pytest

from tests.ingest.payloads.reading import read


def nmea(*bodies):
    return read(*(f"${body}*{reduce(xor, body.encode()):02X}" for body in bodies))


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("GPGST,172814.0,0.006,0.023,0.020,273.6,0.024,0.021,0.031", [0.006, 0.023, 0.02, 273.6, 0.024, 0.021, 0.031]),
        ("GPRMB,A,0.66,L,003,004,4917.24,N,12309.57,W,001.3,052.5,000.5,V", [0.66, 1.3, 52.5, 0.5]),
        ("PUBX,X,081350.00,4717.113,N,00833.915,E,546.5", [546.5]),
        ("PABC,101325", [101325]),
        ("GPRMB,V,0.66,L,003,004,4917.24,N,12309.57,W,001.3,052.5,000.5,V", []),
        ("IIRSA,10.5,V,,V", []),
        ("GPVTG,0.0,T,,M,0.0,N,0.0,K,N", []),
        ("GPVTG,54.7,T,,M,5.5,N,10.2,K,A", [54.7, 5.5, 10.2]),
        ("GPRMC,081836,A,3751.65,S,14507.36,E,0.0,360.0,130998,011.3,E,N", []),
    ],
)
def test_nmea_gives_no_time_no_position_and_nothing_void(body, values):
    assert [value for [value] in nmea(body).values()] == values


def test_each_rudder_has_its_own_status():
    assert nmea("IIRSA,10.5,A,0.0,V", "IIRSA,0.0,V,-3.5,A") == {"IIRSA.field1": [10.5], "IIRSA.field3": [-3.5]}


def test_senml_with_a_content_format_and_no_base_name():
    assert read([{"n": "t", "v": 21.5}, {"n": "photo", "vd": "aGk", "ct": "60"}]) == {"t": [21.5]}


@pytest.mark.parametrize(("version", "known"), [(5, True), (10, True), (26, True), (11, False), (42, False)])
def test_senml_of_an_unknown_version_is_not_used(version, known):
    found = read([{"bver": version, "n": "t", "v": 21.5}])
    assert (found, dict(found.rejected)) == (
        ({"t": [21.5]}, {}) if known else ({}, {"SenML of a version that is not known": 1})
    )


@pytest.mark.parametrize("keys", [{}, {"format": "prometheus"}])
@pytest.mark.parametrize(
    "line",
    [
        'air{room="hall"}\t21.5\t1700000000000',
        'air { room = "hall", } 21.5',
        'air{room="hall"} 21.5 # {trace_id="a b"} 0.67 1700000000.5',
        '{"air", room="hall"} 21.5',
        '{"air.hall"} 21.5 1700000000',
        'air{"the.room"="hall"} 2.15e1',
    ],
)
def test_prometheus_samples(line, keys):
    assert read(line, **keys) == {"air.hall": [21.5]}


def test_the_time_of_a_scalar_answer_is_its_time():
    found = read({"status": "success", "data": {"resultType": "scalar", "result": [1700000000.5, "21.5"]}})
    assert found == {"data.result.1": [21.5]} and found.times == {"data.result.1": [1700000000.5]}


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("t_qc_agg", 1, 4),
        ("t_status", "ok", "fault"),
        ("status", "{alarm}", "{alarm,down}"),
        ("status", "Fault", "Comm Failure"),
    ],
)
def test_flags_in_messages(key, good, bad):
    assert read({"t": 1.5, key: good}, {"t": 0, key: bad}) == {"t": [1.5]}


def test_a_header_that_ends_in_a_separator_and_lacks_the_time():
    assert read("Flow;Return;", "2025-01-14 09:00:00;45,5;38,5") == {"Flow": [45.5], "Return": [38.5]}
    assert read("Logged;Flow;", "2025-01-14 09:00:00;45,5;38,5") == {"Flow": [45.5]}
