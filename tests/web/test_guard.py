import pytest
from pydantic import ValidationError

from iotcad.config.web import WebConfig
from iotcad.web.guard import MAX_BODY, Rules
from tests.store.samples import query
from tests.web.names import TOKEN

LABEL = ("/api/v1/verdicts/2/label", {"label": "confirmed"})


@pytest.mark.parametrize("keys", [{"listen": "0.0.0.0:8750"}, {"listen": "[::]:8750"}, {"hosts": ["plant.example"]}])
def test_beyond_loopback_the_config_needs_a_token(keys):
    with pytest.raises(ValidationError, match="needs a token"):
        WebConfig(**keys)
    assert WebConfig(**keys, token={"env": "WEB_TOKEN"}).enabled


def test_a_foreign_host_header_is_refused(client):
    for host in ("other.example", "localhost.other.example", "other.example@localhost", "192.0.2.1", "[", ""):
        assert client("/api/v1/status", host=host).status == 400
    for host in ("localhost:9000", "[::1]:8750"):
        assert client("/api/v1/status", host=host).status == 200


def test_another_site_cannot_make_changes(client, folder):
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert client(*LABEL, origin=origin).status == 403
    assert client(*LABEL, sec_fetch_site="same-site").status == 403
    assert client(*LABEL, content_type="text/plain").status == 415
    assert client("/api/v1/verdicts/2/accept").status == 405
    assert query(folder, "select label, ending from verdicts where id = 2") == [(None, None)]
    assert client(*LABEL, origin=client.url).status == 200


def test_a_large_body_is_refused_declared_or_not(client):
    declared = client(LABEL[0], b"", content_type="application/json", content_length=str(10**9))
    chunked = client(LABEL[0], iter([b" " * (MAX_BODY + 1)]), content_type="application/json")
    assert declared.status == chunked.status == 413


def test_with_a_token_everything_needs_it(guarded):
    for path in ("/", "/api/v1/status", "/metrics", "/healthz", "/openapi.json", "/clusters/distances.png"):
        assert guarded(path).status == guarded(path, authorization="Bearer é").status == 401
        assert guarded(path, authorization=f"Bearer {TOKEN}").status == 200
    assert guarded(*LABEL).status == 401
    hosts = ("plant.example", "192.0.2.1:8750", "other.example")
    assert [guarded("/", host=host, authorization=f"Bearer {TOKEN}").status for host in hosts] == [200, 200, 400]


def test_a_session_is_signed_and_runs_out(guarded):
    signed_in = guarded("/login?next=//other.example", f"token={TOKEN}")
    cookie = signed_in.headers["set-cookie"]
    assert signed_in.headers["location"] == "/" and "HttpOnly" in cookie and TOKEN not in cookie
    assert guarded("/", cookie=cookie.partition(";")[0]).status == 200
    rules = Rules(TOKEN)
    for session in (rules.session(1000), Rules("an earlier token").session(2**33), "9999999999.é"):
        assert guarded("/", cookie=f"{rules.cookie}={session}").status == 401


def test_behind_a_proxy_that_rewrites_the_host_changes_come_from_the_public_name(client, guarded):
    signed = {"authorization": f"Bearer {TOKEN}"}
    assert guarded(*LABEL, origin="http://plant.example:8080", **signed).status == 200
    assert guarded("/login", f"token={TOKEN}", origin="http://plant.example").status == 303
    assert client(*LABEL, origin="http://node.example", x_forwarded_host="node.example, inner.example").status == 200
    assert client(*LABEL, origin="http://other.example", x_forwarded_host="node.example").status == 403
    for origin in ("http://other.example", "http://plant.example.other.example", "http://127.0.0.1:1", "null"):
        assert guarded(*LABEL, origin=origin, **signed).status == 403
