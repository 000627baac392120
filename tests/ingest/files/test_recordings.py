"""Each public recording against its text, which is read here the plain way, knowing its form."""

import csv
import gzip
import json
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest

from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.store.times import iso


def lines(path):
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode().splitlines()


def seconds(moment):
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def expected(rows):
    found = defaultdict(dict)
    for moment, name, value in rows:
        if value != "":
            found[name][seconds(moment)] = float(value)
    return {name: [(iso(time), value) for time, value in sorted(series.items())] for name, series in found.items()}


def wide(header, rows, time, columns, parse=datetime.fromisoformat, prefix=""):
    return expected((parse(row[time]), prefix + header[column], row[column]) for row in rows for column in columns)


@pytest.fixture
def export(shared, load):
    def export(name, delimiter=","):
        path = shared / "data" / "exports" / name
        return load(path), list(csv.reader(lines(path), delimiter=delimiter))

    return export


def test_campbell(export):
    found, rows = export("campbell_toa5.dat")
    assert found == wide(rows[1], rows[4:], 0, range(2, 15))
    assert found.units == dict(zip(rows[1][2:], rows[2][2:], strict=True))


def test_hobo(export):
    found, rows = export("hobo.csv")

    def parse(text):
        return datetime.strptime(text, "%m/%d/%y %I:%M:%S %p") + timedelta(hours=4)

    assert found == wide(rows[1], rows[2:], 1, (2, 3), parse)
    assert list(found.units.values()) == ["°C", "%"]


def test_home_assistant(export):
    found, rows = export("home_assistant.csv")
    assert found == expected((datetime.fromisoformat(time), name, value) for name, value, time in rows[1:])


def test_influxdb(export):
    found, rows = export("influxdb.csv")
    assert found == expected((datetime.fromisoformat(row[5]), f"{row[8]}.{row[7]}", row[6]) for row in rows[4:])


def test_sensor_community(export):
    found, rows = export("sensor_community.csv", ";")
    assert found == wide(rows[0], rows[1:], 5, (6, 7), prefix="1000.")


def test_thingspeak(export):
    found, rows = export("thingspeak.csv")
    assert found == wide(rows[0], rows[1:], 0, (2, 3))


def test_rtl_433(shared, load):
    path = shared / "data" / "exports" / "rtl_433.jsonl"
    rows = []
    for record in map(json.loads, lines(path)):
        moment, _ = datetime.fromisoformat(record.pop("time")), record.pop("mic")
        device = ".".join(str(record.pop(key)) for key in ("model", "id", "channel") if key in record)
        rows += [(moment, f"{device}.{field}", value) for field, value in record.items()]
    assert load(path) == expected(rows)


def check_whole(path, delimiter, parse, labels):
    header, *rows = csv.reader(lines(path), delimiter=delimiter)
    with read([path], Options(keep=labels[:1])) as recording:
        names, batches = recording.names, list(recording.batches())
    assert list(names) == [name for name in header[1:] if name not in labels[1:]]
    times, _, values = (np.concatenate(part).reshape(len(rows), -1) for part in zip(*batches, strict=True))
    assert times[:, 0].tolist() == [seconds(parse(row[0])) for row in rows]
    assert values.tolist() == [[float(cell) for cell in row[1 : len(names) + 1]] for row in rows]


def test_skab(shared):
    paths = sorted((shared / "data" / "process" / "skab").glob("*/*.csv"))
    assert len(paths) == 34
    for path in paths:
        check_whole(path, ";", datetime.fromisoformat, ("anomaly", "changepoint"))


@pytest.mark.parametrize("name", ["batadal_normal", "batadal_attacks"])
def test_batadal(shared, name):
    path = shared / "data" / "process" / f"{name}.csv.gz"
    check_whole(path, ",", lambda text: datetime.strptime(text, "%d/%m/%y %H"), ("ATT_FLAG",))
