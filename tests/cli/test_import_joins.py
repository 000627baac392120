"""An import joins the node's sensors, and says what that gains."""

import json
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from iotcad.cli import main
from iotcad.config import load
from iotcad.detect.records import Sensor
from iotcad.ingest.entities import match
from iotcad.ingest.units import conversion
from iotcad.service.transfer.importing import DEFAULT_RETENTION
from iotcad.store.records.node import NodeStatus, SourceStatus
from iotcad.store.times import iso
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing.writer import Writer
from tests.drivers import zigbee
from tests.drivers.devices import Broker
from tests.service.rig import Daemon, query


def write_recorder(path, entities, days=10):
    """Each entity, given with its unit and level, changes about every 40 minutes."""
    chance, now = np.random.default_rng(0), time.time()
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("create table states (entity_id, state, last_updated_ts, attributes)")
        for entity, (unit, level) in entities.items():
            times = now - np.cumsum(chance.uniform(300, 4500, 36 * days))
            states = np.round(level + np.sin(times * 2 * np.pi / 86400), 1)
            attributes = json.dumps({"unit_of_measurement": unit})
            rows = [(entity, str(state), at, attributes) for state, at in zip(states, times, strict=True)]
            db.executemany("insert into states values (?, ?, ?, ?)", rows)
    return path


@pytest.fixture
def run(tmp_path, capsys):
    """`iotcad import`, into the state of a stopped node."""
    with Writer(tmp_path, role="replay") as store:
        sensors = [
            Sensor("home.hall_temperature", "°C", location="Ground floor"),
            Sensor("home.hall_power", "W"),
            Sensor("board.t", "°C"),
        ]
        store.set_sensors(sensors, {it.name: it.name.partition(".")[0] for it in sensors})
        sources = SourceStatus("home", "mqtt", "up"), SourceStatus("board", "serial", "up")
        store.set_status(NodeStatus(time.time(), time.time(), 60.0, sources=sources))
        store.commit()

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main(["import", "--state", str(tmp_path), *map(str, arguments)])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed
        return printed.out + printed.err

    return run


def test_entities_join_in_the_live_unit_or_not_at_all(run, tmp_path):
    entities = {"sensor.hall_temperature": ("°F", 68), "sensor.hall_power": ("%", 5), "sensor.t": ("°C", 50)}
    said = run(path := write_recorder(tmp_path / "ha.db", entities))
    assert "°F to °C" in said and "% cannot be converted to W" in said
    assert "1 of the 3 watched sensors: home.hall_temperature." in said and "It starts with `iotcad run`" in said
    means = query(tmp_path, "select sensor, round(avg(value)) mean from readings group by 1")
    assert {it["sensor"]: it["mean"] for it in means} == {
        "home.hall_temperature": 20,
        "sensor.hall_power": 5,
        "sensor.t": 50,
    }
    again = json.loads(run(path, "--json"))
    assert again["added"] == 0 and again["detection"]["rows"] > 0.95 * 10 * 1440


def test_a_short_history_says_how_long_is_left_and_a_sensor_can_be_renamed(run, tmp_path):
    times = time.time() // 60 * 60 - 60 * np.arange(1, 601)
    (path := tmp_path / "log.csv").write_text("time,probe\n" + "".join(f"{iso(at)},20.5\n" for at in times))
    assert "--rename names one" in run(path, "--dry-run")
    said = run(path, "--rename", "probe=board.t")
    assert "None for: home.hall_power, home.hall_temperature." in said
    assert "There are 600 rows of 1 min" in said and "after at least 2 h more" in said
    assert "no sensor 'prob'" in run(path, "--rename", "prob=board.t", status=2)
    assert "expected OLD=NEW" in run(path, "--rename", "probe", status=2)


def values(state):
    found = {}
    for row in query(state, "select sensor, value from readings order by unix_time"):
        found.setdefault(row["sensor"], []).append(row["value"])
    return found


def test_an_entity_joins_behind_its_area_and_in_each_of_its_units(run, tmp_path):
    rows = [
        f"2026-01-0{day},sensor.ground_floor_hall_temperature,{cells}"
        for day, cells in enumerate(["20,°C", "77,°F"], 1)
    ]
    rows += ["2026-01-01,sensor.attic_hall_power,5,W"]
    (path := tmp_path / "ha.csv").write_text("\n".join(["time,entity_id,state,unit", *rows]))
    assert "if so, give --rename sensor.attic_hall_power=home.hall_power" in " ".join(run(path).split())
    assert values(tmp_path) == {"home.hall_temperature": [20, 25], "sensor.attic_hall_power": [5]}


def test_a_series_in_the_log_keeps_its_unit_and_small_values_their_digits(run, tmp_path):
    for day, cell in enumerate(["0.00002 A", "12.3 µA", "5 V"], 1):
        (path := tmp_path / "log.csv").write_text(f"time,leak\n2026-01-0{day},{cell}\n")
        said = run(path)
    assert "it is stored as 'leak (V)'" in " ".join(said.split())
    assert values(tmp_path) == {"leak": [0.00002, 0.0000123], "leak (V)": [5]}


def test_readings_from_the_future_are_left_out(run, tmp_path):
    (path := tmp_path / "log.csv").write_text("time,a\n2026-01-01,1\n2062-01-01,777\n")
    said = " ".join(run(path).split())
    assert "dated in the future: 1 reading (the last is of 'a' at 2062-01-01" in said and "there already" not in said
    assert values(tmp_path) == {"a": [1]}
    path.write_text("time,a\n2062-01-01,777\n")
    assert "all readings are dated in the future" in run(path, status=1)


@pytest.mark.parametrize(("keep", "expired"), [(30 * 86400, 70), (None, 0)])
def test_an_import_says_what_retention_will_delete(run, tmp_path, caplog, keep, expired):
    def sweep():
        with Writer(tmp_path, role="replay") as store:
            while store.tidy(now, Retention(keep)):
                pass

    now = time.time()
    (path := tmp_path / "log.csv").write_text(
        "time,a\n" + "".join(f"{iso(now - day * 86400)},1\n" for day in range(1, 101))
    )
    assert load().retention.readings == DEFAULT_RETENTION
    assert "retention may delete the 10 readings" in run(path, "--dry-run")
    sweep()
    said = run(path)
    assert (
        f"retention will delete the {expired} readings" in said
        if expired
        else "retention" not in said.replace(str(tmp_path), "")
    )
    sweep()
    assert len(values(tmp_path)["a"]) == 100 - expired
    assert (f"retention deletes the readings of {expired} days" in caplog.text) == bool(expired)


def test_an_entity_joins_only_the_one_sensor_that_fits():
    fitting = {
        "sensor.buro_climate_humidity": "home.zigbee2mqtt/Büro/climate.humidity",
        "sensor.den_lux": "home.den/sensor/lux/state",
        "sensor.sun": "home.ha/sensor/sun/state",
    }
    others = ["a.twice", "b.twice", "home.zigbee2mqtt/hall.temperature"]
    assert match([*fitting, "sensor.twice", "sensor.temperature", "sun"], [*fitting.values(), *others]) == fitting


@pytest.mark.parametrize(
    ("value", "unit", "to", "expected"),
    [
        (212, "°F", "°C", 100),
        (0, "°C", "K", 273.15),
        (29.92, "inHg", "hPa", 1013.21),
        (36, "km/h", "m/s", 10),
        (10, "mph", "kn", 8.68976),
        (1, "in", "mm", 25.4),
        (2, "kW", "W", 2000),
        (3, "MW", "mW", 3e9),
    ],
)
def test_conversions(value, unit, to, expected):
    scale, offset = conversion(unit, to)
    assert value * scale + offset == pytest.approx(expected, rel=1e-5)


def test_an_imported_history_starts_the_training_of_a_discovered_home_at_once(tmp_path, program):
    broker, daemon = Broker(program("mosquitto"), tmp_path), Daemon(tmp_path)
    entities = {f"sensor.{room}_temperature": ("°C", 20) for room in zigbee.ROOMS} | {"sensor.attic_battery": ("%", 90)}
    try:
        broker.start().send(*zigbee.announcements(), zigbee.availability("plug", "offline"), retain=True)
        home = {"driver": "mqtt", "host": "127.0.0.1", "port": broker.port, "home_assistant": True}
        daemon.start({"period": "5m", "sources": {"home": home}})
        daemon.rows("select 1 from sensors group by watched having count(*) = ?", len(zigbee.MEASUREMENTS))
        said = daemon.run("import", write_recorder(tmp_path / "ha.db", entities)).stdout
        assert "History for 5 of the 12 watched sensors" in said and "It starts now" in said
        daemon.rows("select 1 from trainings where trigger = 'first'")
        daemon.status(lambda it: "The source home reports as offline: plug" in it.warnings)
    finally:
        daemon.close()
        broker.stop()
