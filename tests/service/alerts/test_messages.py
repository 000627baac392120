"""What receivers get to read, through the real Apprise."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.records import Ending, Kind
from iotcad.service.alerts.apprise_worker import deliver, read_url
from iotcad.service.alerts.snapshot import SensorSummary
from iotcad.service.alerts.topics import Topics
from iotcad.service.alerts.wording import word
from iotcad.store.records.outbox import Alert, Change
from iotcad.store.records.verdicts import Verdict
from tests.store.samples import T0, incident

ODD = "<b>é</b> <!channel> @all [a](b) {{7*7}}\r\nBcc: x"
SPELLED = ODD.replace("\r\n", r"\r\n")


def alert(change=Change.OPENED, id=1, **changes):
    return Alert(id, change, Verdict(incident(id, **changes)).public())


def send(service):
    message = word([alert(sensors=(ODD,), explanation=f"{ODD} reads 41.")], "plant", None)
    assert deliver(service, **vars(message)) is None


def test_an_opening_and_an_ending():
    opened = word([alert(kind=Kind.EA, fault=None, sensors=tuple("abcde"))], "plant", "http://node:8750/")
    assert (opened.title, opened.level) == ("[plant] Event at a, b, c and 2 more", "failure")
    assert re.fullmatch(r"a reads 41 .*\n\nVerdict 1, EA, since 202.*\.\nhttp://node:8750/incidents/1", opened.body)
    ended = word([alert(Change.ENDED, ended_at=T0 + 400, ending=Ending.ACCEPTED)], "plant", None)
    assert (ended.title, ended.level) == ("[plant] Ended: sensor fault (drift) at a", "success")
    assert ended.body.endswith(" for 5 min: accepted.")


def test_a_digest_counts_incidents_and_puts_open_events_first():
    over = alert(Change.ENDED, 1, ended_at=T0 + 400, ending=Ending.RECOVERED)
    digest = word([*(alert(id=n) for n in range(1, 31)), over, alert(id=31, kind=Kind.EA, fault=None)], "plant", None)
    assert (digest.title, digest.level) == ("[plant] Digest: 1 event open, 29 sensor faults open, 1 ended", "failure")
    assert digest.body.startswith("Verdict 31. Event at a, since ")
    assert digest.body.endswith("And 11 more; `iotcad verdicts` lists them all.")


@given(st.text(), st.sampled_from([1, 30, 1500]))
def test_any_name_stays_on_its_line_and_within_bounds(text, times):
    message = word([alert(sensors=(text * times,) * 4, explanation=text * times)], "plant", None)
    assert (message.title.isprintable(), len(message.title) < 250, len(message.body) < 1100) == (True, True, True)
    assert len(message.body.splitlines()) == 3


def test_a_name_is_text_in_a_mail(mail):
    send(read_url(mail.url))
    send(read_url(f"{mail.url}&format=html"))
    plain, rich = mail.mails
    assert (plain["Subject"].endswith(SPELLED), plain["Bcc"], plain.get_content_type()) == (True, None, "text/plain")
    assert plain.get_content().startswith(SPELLED)
    assert "&lt;b&gt;" in rich.get_body(["html"]).get_content()
    assert "<b>" not in rich.get_body(["html"]).get_content()


@pytest.mark.parametrize("url", ["json://{}/hook", "ntfy://{}/topic?mode=private"])
def test_a_name_is_text_to_a_webhook_and_ntfy(webhook, url):
    send(read_url(url.format(f"127.0.0.1:{webhook.server_port}")))
    (payload,) = webhook.taken("")
    assert (payload["title"].endswith(SPELLED), payload["message"].startswith(SPELLED)) == (True, True)
    assert not payload.get("markdown")


def test_a_name_is_text_in_slack(webhook):
    slack = read_url("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ")
    assert slack.mode == "hook"  # the only one that posts to the address below
    slack.webhook_url = f"http://127.0.0.1:{webhook.server_port}/hook"
    send(slack)
    (payload,) = webhook.taken()
    assert (payload["mrkdwn"], "<" in json.dumps(payload)) == (False, False)
    assert "&lt;!channel&gt;" in payload["attachments"][0]["text"]


def test_a_name_mentions_nobody_and_links_nowhere_in_a_chat(webhook):
    send(read_url(f"mmost://127.0.0.1:{webhook.server_port}/3ccdd113474722377935511fc85d3dd4"))
    text = webhook.taken()[0]["text"]
    assert ("@all" in text, "[a](b)" in text, "<b>" in text) == (False, False, False)
    assert re.sub(r"\\(\W)|\u200b", lambda found: found[1] or "", text).count(SPELLED) == 2


@given(st.sets(st.text() | st.sampled_from(["a.b", "a_b", "A.B", "a/#", "+", "ea", "Event"]), max_size=12))
def test_any_names_get_topics_of_their_own_that_home_assistant_accepts(names):
    retained = Topics("iotcad/my node", "my node", "homeassistant", None, [Kind.EA]).without_incidents(
        list(names), SensorSummary()
    )
    configs = {topic: json.loads(payload) for topic, payload in retained.items() if topic.endswith("/config")}
    problems = [config for topic, config in configs.items() if "/binary_sensor/" in topic]
    assert sorted(config["name"] for config in problems) == sorted(["Event", *names])
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 1 + 3 * len(names)
    for topic, config in configs.items():
        assert re.fullmatch("homeassistant/(binary_)?sensor/[a-z0-9_]+/config", topic)
        assert re.fullmatch("iotcad/my node/(state|estimate)/[a-z0-9_]+", config["state_topic"])
    for config in problems:
        assert (config["device_class"], json.loads(retained[config["state_topic"]])["state"]) == ("problem", "OFF")


@pytest.mark.parametrize(("confidence", "words"), [(0.96, "96 % sure"), (1.0, "99 % sure"), (0.0, "0 % sure")])
def test_a_title_says_how_sure_the_verdict_is(confidence, words):
    assert word([alert(confidence=confidence)], "plant", None).title == f"[plant] Sensor fault (drift, {words}) at a"
