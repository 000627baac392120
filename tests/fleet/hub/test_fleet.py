"""A hub that learns from the labels on one node's verdicts, and what it then lives through."""

import itertools
import re
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from iotcad.detect.records import Kind, Step
from iotcad.fleet.hub.demo import EFFECTS, STAGE, station
from iotcad.store.records import verdicts
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.fleet.hub.rig import Fleet
from tests.store.samples import incident
from tests.web.conftest import Client
from tests.web.names import HOSTILE
from tests.web.test_browser import chromium, emulate, shown  # noqa: F401

PERIOD, WINDOW, ROWS = 0.1, 10, 27 * STAGE
SENSORS = list(station(1)[1])
SCENES = {station(row)[0]: [station(row + it)[1] for it in range(WINDOW)] for row in range(9001, 9901, STAGE)}


def write_pasts(fleet, first):
    """Nine incidents, which the operator of the pumps has named."""
    times = np.array([fleet.stamp(first, row) for row in range(ROWS)])
    values = np.array([list(station(row + 1)[1].values()) for row in range(ROWS)])
    for name, node in fleet.nodes.items():
        with Writer(node.state, "import") as store:
            own = [SENSORS.index(f"{name}/{it}") for it in node.fields]
            store.add_readings(Batch.wide(times, list(node.fields), values[:, own]))
            for number, row in enumerate(range(2 * STAGE, ROWS, 3 * STAGE) if name == "pumps" else (), 1):
                span = {"started_at": times[row], "ended_at": times[row + STAGE - 1]}
                store.add_step(Step([incident(number, kind=Kind.EA, fault=None, explanation=HOSTILE, **span)], []))
                store.commit()
                verdicts.set_label(store.db, number, verdicts.Label.CONFIRMED, station(row + 1)[0], 0)
            store.commit()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, program):
    with closing(Fleet(tmp_path_factory.mktemp("fleet"), program("mosquitto"), SENSORS, PERIOD, WINDOW)) as fleet:
        write_pasts(fleet, first := fleet.moment(ago=3600))
        # Scenes that arrived as far apart as their stamps are would be taken for those of a slow clock, and moved.
        fleet.numbers = itertools.count(first + ROWS // WINDOW, 200)
        fleet.start(wait=1)
        # On a busy machine a first model may come from a part of the uploads.
        settled = "select 1 from _notes where value ->> '$.report.moments' >= 250 and not value ->> 'training'"
        fleet.hub.wait_for(lambda: fleet.hub.query(settled), "a model")
        fleet.gated()
        classed(fleet, play(fleet, "burst pipe"))  # for the dashboard, whichever tests are run
        yield fleet


def play(fleet, scene, nodes=None):
    fleet.feed(moment := next(fleet.numbers), SCENES[scene], nodes)
    return moment


def classed(fleet, moment, nodes=3):
    return fleet.hub.rows("select class from _moments where moment = ? and nodes = ?", moment, nodes)[0][0]


def test_calm_is_withheld_and_each_incident_is_named(fleet):
    calm = play(fleet, "normal")
    assert [classed(fleet, play(fleet, name)) for name in EFFECTS] == list(EFFECTS)
    fleet.hub.rows("select count(*) from _counts where moment = ? having count(count) = 3", calm)
    assert not fleet.hub.query("select 1 from _uploads where moment = ?", calm)
    assert set(fleet.hub.query("select class from incidents")) == {(name,) for name in EFFECTS}
    for process in (fleet.hub.process, fleet.nodes["main"].process):
        assert "tensorflow" not in Path(f"/proc/{process.pid}/maps").read_text()


def test_a_frozen_node_does_not_stall_the_hub(fleet):
    fleet.nodes["main"].process.send_signal(signal.SIGSTOP)
    try:
        assert classed(fleet, moment := play(fleet, "burst pipe"), nodes=2) == "burst pipe"
    finally:
        fleet.nodes["main"].process.send_signal(signal.SIGCONT)
    assert classed(fleet, moment) == "burst pipe"


def test_a_killed_node_is_shown_and_does_not_stall_the_hub(fleet):
    fleet.nodes["intake"].stop(signal.SIGKILL)
    fleet.online(2)
    assert classed(fleet, play(fleet, "worn bearing", ["pumps", "main"]), nodes=2) == "worn bearing"
    assert ">offline<" in Client(fleet.hub.url)("/").text
    assert re.findall(r"<td><b>(\w+)</b>", Client(fleet.hub.url)("/?sort=-node").text) == ["pumps", "main", "intake"]
    fleet.nodes["intake"].start().listens()
    fleet.online(3)


def test_an_outage_of_broker_and_hub_is_made_up_for_even_over_a_restart(fleet):
    node = fleet.nodes["main"]
    fleet.broker.stop()
    fleet.hub.stop(signal.SIGKILL)
    moments = {play(fleet, name): name for name in EFFECTS}
    node.stores_until(fleet.stamp(max(moments), WINDOW - 1) - 0.01)
    assert node.stop() == 0
    node.start().listens()
    beyond = dict.fromkeys(SENSORS, 1e5)
    node.wait_for(lambda: node.say(fleet.stamp(fleet.moment(ago=0), WINDOW - 1), beyond) or "verdict" in node.journal)
    assert node.journal.count("out of reach") == 1
    fleet.start_broker()
    fleet.hub.start()
    assert {moment: classed(fleet, moment) for moment in moments} == moments
    fleet.hub.rows("select 1 from verdicts where node = 'main'")
    assert "training starts" not in fleet.hub.journal


def test_an_operator_labels_an_incident_in_the_browser(fleet, chromium):  # noqa: F811
    ((number,),) = fleet.hub.query("select max(id) from incidents")
    emulate(chromium, 1280, "light")
    chromium.get(fleet.hub.url)
    shown(chromium, f"#incident-{number} button", "False alarm").click()
    shown(chromium, f"#incident-{number} .tag", "labelled normal")
    shown(chromium, f"#incident-{number} button", "Take back").click()
    fleet.hub.rows("select 1 from incidents where id = ? and label is null", number)
    assert not chromium.get_log("browser")


def test_the_dashboard_shows_it_all_and_takes_labels(fleet):
    client, number = Client(fleet.hub.url), fleet.hub.rows("select id from incidents order by id")[0][0]
    assert client(f"/api/v1/incidents/{number}/label", {"label": HOSTILE}).status == 200
    assert fleet.hub.query("select label from incidents where id = ?", number) == [(HOSTILE,)]
    page = client("/").text
    assert all(text in page for text in ("burst pipe", "intake", "pumps #9", "labelled &lt;script"))
    assert "<script>alert" not in page and client("/healthz").status == 200
    assert client("/api/v1/incidents/999/label", {"label": "x"}).status == 404
    assert client(f"/api/v1/incidents/{number}/label", {"label": " "}).status == 422
    assert fleet.nodes["pumps"].run("label", 9, "false-alarm").returncode == 0
    fleet.hub.rows("select 1 from verdicts where node = 'pumps' and id = 9 and label = 'false alarm'")
    fleet.hub.wait_for(lambda: "training starts" in fleet.hub.journal, "a retrain")
    assert fleet.hub.stop() == 0
