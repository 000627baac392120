"""The commands `health` and `maintenance`."""

import pytest

from iotcad.store.records.node import NodeStatus
from iotcad.store.times import iso
from iotcad.store.writing.writer import Writer
from tests import probes
from tests.store.samples import DAY, T0, incident, query

WINDOWS = "select sensor, started_at, ended_at, calibrated, note from maintenance order by id, sensor"
NOON = ("--from", "2026-02-20T12:00", "--until", "2026-02-20T13:00")  # on day 50


@pytest.fixture
def folder(tmp_path):
    """tank.c creeps from day 30 to the end, and tank.a until noon of day 50."""
    history = probes.creep(probes.creep(probes.readings(), "tank.c", 30, 0.05), "tank.a", 30.5, 0.05, repaired=50.5)
    return probes.store(tmp_path / "state", history, tolerance=2.5)


def test_the_command_and_the_view_list_the_worst_first(run, folder):
    rows, columns = run("health", "--json"), ["sensor", "bias", "bias_low", "bias_high", "trend", "due", "advice"]
    assert query(folder, f"select {', '.join(columns)} from health") == [tuple(map(row.get, columns)) for row in rows]
    assert [row["advice"] for row in rows] == ["watch", "fine", "fine", "fine"]
    assert rows[0]["sensor"] == "tank.c"
    assert "2026-03-19" < rows[0]["due"] < "2026-03-25"  # its bias reaches 2.5 on 22 March
    assert "all peers share" in run("health")


def test_a_backdated_window_closes_the_verdicts_in_it_and_gets_its_step(run, folder):
    noon = T0 + 50.5 * DAY
    during = {"started_at": noon + 60, "detected_at": noon + 120}
    with Writer(folder, "import") as store:
        store.set_status(NodeStatus(T0 + 60 * DAY, T0, 60.0, 1))
        store.add_incidents([incident(1, sensors=("tank.a",)), incident(2, sensors=("tank.a",), **during)])
        store.add_incidents([incident(3, sensors=("tank.a", "tank.b"), **during)])
    assert run("maintenance", "add", "tank.a", *NOON, "--json") == {"ids": [1], "closed": [2]}
    assert run("maintenance", "add", "tank.a", *NOON, "--calibrated", "--json") == {"ids": [], "closed": [1]}
    assert query(folder, "select ended_at, ending from verdicts where id = 1") == [(iso(noon + 3600), "maintenance")]
    (window,) = run("maintenance", "list", "--json")
    assert (window["calibrated"], window["step"]) == (True, pytest.approx(-1, abs=0.1))
    run("maintenance", "remove", 1)
    assert "No maintenance" in run("maintenance", "list")


@pytest.mark.parametrize("choice", [["tank.*"], ["--device", "tank"], ["--location", "tank"]])
def test_a_window_for_a_group(run, folder, choice):
    run("maintenance", "add", *choice, "--from", "now", "--until", "+2h")
    assert [row[0] for row in query(folder, WINDOWS)] == ["tank.a", "tank.b", "tank.c"]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["add", "tank.x", *NOON], 1, "tank.x"),
        (["add", *NOON], 2, "name a sensor"),
        (["add", "--location", "attic", *NOON], 1, "there are pipe"),
        (["add", "tank.a", "--from", "2026-02-02", "--until", "2026-02-01"], 2, "before it starts"),
        (["remove", 7], 1, "no maintenance window 7"),
    ],
)
def test_a_mistake_is_named(run, arguments, status, cause):
    assert cause in run("maintenance", *arguments, status=status)


def test_a_log_is_imported_once(run, folder, tmp_path):
    log = tmp_path / "log.csv"
    lines = ["Visits", "Sensor;Location;Start;End;Calibrated;Notes", "tank.a;;02.01.2026 09:00;02.01.2026 10:00;yes;pH"]
    log.write_text("\r\n".join([*lines, ";pipe;20.01.2026;20.01.2026;;"]), "utf-8-sig")
    assert run("maintenance", "import", log, "--timezone", "Europe/Berlin", "--json")["ids"] == [1, 2]
    assert run("maintenance", "import", log, "--timezone", "Europe/Berlin", "--json")["ids"] == []
    assert query(folder, WINDOWS) == [
        ("tank.a", "2026-01-02T08:00:00Z", "2026-01-02T09:00:00Z", 1, "pH"),
        ("pipe.d", "2026-01-19T23:00:00Z", "2026-01-20T22:59:59.999Z", 0, None),
    ]


@pytest.mark.parametrize("line", ["tank.x,2026-01-02,2026-01-02,", "tank.a,soon,2026-01-02,", "tank.a,2026-01-02,,"])
def test_a_wrong_line_is_named_and_nothing_is_imported(run, folder, tmp_path, line):
    (tmp_path / "log.csv").write_text(f"sensor,from,until,calibrated\ntank.a,2026-01-01,2026-01-01,no\n{line}\n")
    assert "line 3" in " ".join(run("maintenance", "import", tmp_path / "log.csv", status=1).split())
    assert query(folder, WINDOWS) == []
