import http.client
import json
import time
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pytest

from iotcad.config.web import WebConfig
from iotcad.detect.records import Coverage, Ending, Estimate, Kind, Sensor, Step
from iotcad.store.records import node
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.web.server import Dashboard
from tests.store.samples import T0, incident, layout
from tests.web.names import HOSTILE, NAMES, TOKEN


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Client:
    url: str

    def __call__(self, path, body=None, **headers):
        """GET, or with a body POST. A dict goes as JSON."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if isinstance(body, dict):
            body, headers = json.dumps(body), {"content-type": "application/json"} | headers
        with closing(http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=60)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())


@pytest.fixture
def folder(tmp_path):
    """A replayed hour in which an event came and went, and the sensor `a` then drifted from its peers."""
    times = T0 + 10.0 * np.arange(360)
    truth = (21 + np.sin(np.arange(360) / 40)).round(2)
    values = truth[:, None] + np.arange(len(NAMES)) / 10
    values[300:, 0] += np.linspace(0, 6, 60)
    votes = {"a": 2.5, "b": 0.2, HOSTILE: 0.1}
    drift = incident(2, started_at=times[300], detected_at=times[310], votes=votes, confidence=0.96)
    event = incident(
        1,
        kind=Kind.EA,
        fault=None,
        sensors=(HOSTILE, "b"),
        ended_at=T0 + 400,
        ending=Ending.RECOVERED,
        explanation=f"{HOSTILE} and b rose.",
    )
    with Writer(tmp_path, "replay") as store:
        rooms = dict.fromkeys(NAMES, HOSTILE) | {"lone": "cellar"}
        store.set_sensors([Sensor(name, HOSTILE if name == HOSTILE else "°C", location=rooms[name]) for name in NAMES])
        store.add_readings(Batch.wide(times, NAMES, values))
        estimates = [
            Estimate(at, "a", value, value - 0.5, value + 0.5)
            for at, value in zip(times[250:], truth[250:], strict=True)
        ]
        store.add_step(Step([event, drift], estimates))
        store.set_layout(layout(NAMES[:3], NAMES[3:]), 1)
        peers = {"a": ("b", HOSTILE), "b": ("a",), HOSTILE: ("a", "b"), "lone": ()}
        store.set_coverage([Coverage(name, own, 0.9, 0.4567 if own else None) for name, own in peers.items()])
        first = store.start_training(T0, "full", "first")
        store.save_training(replace(first, outcome="ok", seconds=40, model=1, detail=HOSTILE, report={"skill": 0.8}))
        store.set_status(node.NodeStatus(times[-1], T0, 10.0, 1))
    return tmp_path


@pytest.fixture
def heartbeat():
    """For `serving`: what a running daemon reports."""

    def beat(store):
        source = node.SourceStatus("boiler", "serial", "down", HOSTILE, T0, {"rejected": 3})
        store.set_status(node.NodeStatus(time.time(), T0, 10.0, 1, sources=(source,), counters={"late": 2}))

    return beat


@pytest.fixture
def client(folder):
    with Dashboard(folder) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        yield Client(dashboard.url)


@pytest.fixture
def guarded(folder, monkeypatch):
    monkeypatch.setenv("WEB_TOKEN", TOKEN)
    with Dashboard(folder) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0", token={"env": "WEB_TOKEN"}, hosts=["plant.example"]))
        yield Client(dashboard.url)
