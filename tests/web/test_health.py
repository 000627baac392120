"""Health and maintenance in the API, the metrics and the pages."""

import pytest

from tests import probes
from tests.web.names import HOSTILE

VISIT = {"sensors": ["tank.c"], "started_at": "2026-02-25T12:00:00Z", "ended_at": "2026-02-25T13:00:00Z"}


@pytest.fixture
def folder(tmp_path):
    return probes.store(tmp_path, probes.creep(probes.readings(), "tank.c", 30, 0.05), tolerance=1.0)


def test_the_api_the_metrics_and_the_pages_name_the_drifting_sensor(client):
    worst, *rest = client("/api/v1/health").json
    assert (worst["sensor"], worst["advice"], len(rest)) == ("tank.c", "recalibrate", 3)
    assert f'iotcad_sensor_bias{{sensor="tank.c"}} {worst["bias"]}' in client("/metrics").text
    page = client("/health").text
    assert page.index("tank.c") < page.index("beyond its tolerance") < page.index("within its tolerance")
    assert "beyond its tolerance" in client("/sensor?name=tank.c").text


def test_a_visit_is_logged_shown_on_its_sensors_page_and_removed(client):
    assert client("/api/v1/maintenance", VISIT | {"calibrated": True, "note": f"new tip {HOSTILE}"}).status == 200
    (window,) = client("/api/v1/maintenance?sensor=tank.c").json
    assert window["started_at"] == VISIT["started_at"]
    assert all(row["advice"] != "recalibrate" for row in client("/api/v1/health").json)
    assert "new tip &lt;script" in client("/sensor?name=tank.c").text
    assert "new tip" not in client("/sensor?name=tank.a").text
    assert [client(f"/api/v1/maintenance/{window['id']}/remove", {}).status for _ in range(2)] == [200, 404]
    assert client("/api/v1/health").json[0]["advice"] == "recalibrate"


@pytest.mark.parametrize(
    ("change", "status"),
    [({"sensors": ["nobody"]}, 404), ({"sensors": []}, 422), ({"ended_at": "2026-01-01T00:00:00Z"}, 422)],
)
def test_a_wrong_visit_is_refused(client, change, status):
    assert client("/api/v1/maintenance", VISIT | change).status == status
    assert client("/api/v1/maintenance").json == []
