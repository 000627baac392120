from contextlib import nullcontext

import pytest

from iotcad.errors import IotcadError
from iotcad.store.writing import inbox, requests
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, query, ramp, serving


@pytest.fixture
def folder(tmp_path):
    with Writer(tmp_path) as store:
        store.add_readings(ramp(["a"], 100))
        store.add_incidents([incident()])
    return tmp_path


@pytest.fixture(params=["running", "stopped"])
def either(request, folder):
    with serving(folder) if request.param == "running" else nullcontext():
        yield folder


def test_label_and_mute(either):
    assert requests.submit(either, "label", {"id": 1, "label": "confirmed", "category": "fire"}).done
    assert requests.submit(either, "mute", {"sensors": ["a"], "until": T0}).done
    assert query(either, "select label, category from verdicts") == [("confirmed", "fire")]
    assert query(either, "select muted_until from sensors") == [("2026-01-01T00:00:00Z",)]
    assert not list((either / "inbox").iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"id": 9, "label": "confirmed"}, "no verdict 9"), ({"id": 1, "label": "x"}, "malformed")],
)
def test_a_refusal_reaches_the_asker(either, arguments, message):
    with pytest.raises(IotcadError, match=message):
        requests.submit(either, "label", arguments)


def test_an_import_counts_what_is_new(either, monkeypatch):
    monkeypatch.setattr(requests, "READINGS_PER_REQUEST", 130)
    with requests.importing(either) as add:
        assert [add(ramp(["a", "b"], 150), {"b": "°C"}) for _ in range(2)] == [200, 0]
    assert query(either, "select sensor, unit from sensors order by 1") == [("a", None), ("b", "°C")]


def test_a_retrain_waits_for_the_next_daemon_and_is_served_once(folder):
    assert not requests.submit(folder, "retrain", {"full": True}).done
    asked = []
    with serving(folder, {"retrain": lambda arguments: asked.append(arguments) or "Started."}):
        assert requests.submit(folder, "retrain", {"full": False}).message == "Started."
    assert asked == [{"full": True}, {"full": False}]


def test_accepting_without_a_daemon_ends_the_incident_and_asks_for_a_retrain(folder):
    assert requests.submit(folder, "accept", {"id": 1}).done
    assert query(folder, "select ending, ended_at from verdicts") == [("accepted", "2026-01-01T00:16:30Z")]
    assert len(inbox.waiting(folder, ["retrain"])) == 1
    with pytest.raises(IotcadError, match="already ended"):
        requests.submit(folder, "accept", {"id": 1})


def test_a_request_outlasts_a_daemon_that_does_not_answer(folder):
    with Writer(folder):
        assert not requests.submit(folder, "label", {"id": 1, "label": "false alarm"}, wait=0).done
    (folder / "inbox" / "0-junk.label.request").write_bytes(b"\xff{")
    with Writer(folder) as store:
        assert len(store.serve_requests({})) == 1
    assert query(folder, "select label from verdicts") == [("false alarm",)]
    assert not inbox.waiting(folder, ["label"])


def test_a_mistyped_folder_is_left_alone(tmp_path):
    with pytest.raises(IotcadError, match="--state"):
        requests.submit(tmp_path, "retrain", {})
    assert not list(tmp_path.iterdir())
