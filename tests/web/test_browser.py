"""The dashboard in headless Chromium."""

import re
from datetime import UTC
from urllib.parse import quote

import pytest
from selenium import webdriver
from selenium.common import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from iotcad.config.web import WebConfig
from iotcad.detect.records import Fault, Kind
from iotcad.store.writing.writer import Writer
from iotcad.web import report
from iotcad.web.server import Dashboard
from tests.store.samples import T0, incident, query, serving
from tests.web.names import HOSTILE, PAGES, TOKEN


@pytest.fixture(scope="module")
def chromium(program):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in ("headless=new", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # there is no internet
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    emulate(chromium, 1280, "light")
    chromium.get("about:blank")
    chromium.get_log("browser")
    return chromium


def emulate(browser, width, scheme):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )


def shown(browser, selector, text=""):
    """Waits for a visible element that has this text."""

    def find(_):
        found = browser.find_elements(By.CSS_SELECTOR, selector)
        return next((element for element in found if element.is_displayed() and text in element.text), None)

    return WebDriverWait(browser, 60, 0.05, [NoSuchElementException, StaleElementReferenceException]).until(find)


def test_from_the_first_screen_to_an_incident_and_its_label(browser, client, folder, heartbeat):
    with serving(folder, tick=heartbeat):
        browser.get(client.url)
        shown(browser, "h1", "1 faulty sensor")
        shown(browser, ".incident", "its peers say 24").click()
        shown(browser, ".card", "1 of 3 sensors saw something abnormal")
        assert all(shown(browser, f".plot path.{mark}").size["height"] > 10 for mark in ("trace", "band", "peer"))
        shown(browser, "[name=category]").send_keys("flat battery")
        shown(browser, "button", "Confirm").click()
        shown(browser, "#judgement", "confirmed: flat battery")
        assert query(folder, "select label, category from verdicts where id = 2") == [("confirmed", "flat battery")]
        for button, label in (("False alarm", "false alarm"), ("Wrong kind", "wrong kind")):
            shown(browser, "button", button).click()
            shown(browser, "#judgement", label)
        shown(browser, "button", "Take the label back").click()
        shown(browser, "#toast", "has no label")
    assert browser.get_log("browser") == []


def test_muting_a_sensor_whatever_its_name(browser, client, folder, heartbeat):
    with serving(folder, tick=heartbeat):
        browser.get(f"{client.url}/sensor?name={quote(HOSTILE, safe='')}")
        shown(browser, ".mute button", "24 h").click()
        shown(browser, ".mute", "muted until")
        assert query(folder, "select sensor from sensors where muted_until is not null") == [(HOSTILE,)]
        shown(browser, "form:not([aria-busy]) button", "Unmute").click()
        shown(browser, ".mute", "Mute alerts for")


def test_accepting_as_normal_asks_first(browser, client, folder):
    browser.get(f"{client.url}/incidents/2")
    shown(browser, "#accept").click()
    browser.switch_to.alert.dismiss()
    assert query(folder, "select ending from verdicts where id = 2") == [(None,)]
    shown(browser, "#accept").click()
    browser.switch_to.alert.accept()
    shown(browser, "#ending", "accepted")


def test_it_updates_by_itself_keeps_what_is_typed_and_says_when_the_node_is_gone(browser, folder):
    with Dashboard(folder) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        browser.get(f"{dashboard.url}/incidents/2")
        shown(browser, "[name=category]").send_keys("half a wo")
        with Writer(folder, "import") as store:
            store.add_incidents([incident(2, kind=Kind.EA, fault=None)])
        shown(browser, ".badge", "Real event")
        assert browser.switch_to.active_element.get_property("value") == "half a wo"
    shown(browser, "#offline", "does not answer")


def test_every_page_fits_a_phone_in_the_dark_and_runs_no_name_as_code(browser, client):
    emulate(browser, 360, "dark")
    for path in PAGES:
        browser.get(client.url + path)  # an alert would fail the next call
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360, path
        assert browser.execute_script("return [...document.images].every(image => image.naturalWidth)"), path
    assert HOSTILE in shown(browser, "h1").text
    assert shown(browser, "body").value_of_css_property("background-color") == "rgba(14, 19, 26, 1)"
    assert browser.get_log("browser") == []


def test_charts_answer_the_pointer(browser, client):
    browser.get(f"{client.url}/clusters")
    ActionChains(browser).move_to_element_with_offset(shown(browser, ".matrix"), -200, -50).perform()
    assert shown(browser, "#tip").text == "b\na\ndistance 0.25"
    browser.get(f"{client.url}/sensors")
    shown(browser, "[type=search]").send_keys("faulty", Keys.ENTER)
    shown(browser, "h1", "Sensors 1")
    shown(browser, "a.name").click()
    ActionChains(browser).move_to_element(shown(browser, "[data-zoom]")).perform()
    shown(browser, "#tip", "°C")
    ActionChains(browser).click_and_hold().move_by_offset(200, 0).release().perform()
    shown(browser, ".choices a", "Latest")
    assert "start=" in browser.current_url


def test_from_coverage_to_a_sensor_and_on_to_its_peer(browser, client, folder):
    browser.get(client.url)
    shown(browser, ".health h3", "cellar")
    shown(browser, "nav a", "Coverage").click()
    shown(browser, "tbody tr:nth-child(2)", "No sensor can confirm lone")
    shown(browser, "tbody tr:first-child a", "b").click()
    shown(browser, ".badge", "judged alone")
    shown(browser, "#peers .chip", "a").click()
    shown(browser, ".badge", "faulty")
    with Writer(folder, "replay") as store:
        store.add_incidents([incident(2, ended_at=T0 + 3500)])
    browser.get(f"{client.url}/sensor?name=b")
    shown(browser, ".badge", "judged by peers")
    shown(browser, "#peers", "0.46 °C")
    browser.get(f"{client.url}/sensors")
    shown(browser, ".choices a", "By room").click()
    assert shown(browser, ".room:nth-last-child(2)").text == "cellar"


def test_searching_incidents_and_downloading_them(browser, client, tmp_path_factory):
    saved = tmp_path_factory.mktemp("downloads") / "verdicts.csv"
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(saved.parent)})
    browser.get(f"{client.url}/incidents")
    shown(browser, "[type=search]").send_keys("rose", Keys.ENTER)
    shown(browser, ".download[href*=rose]").click()
    assert len(browser.find_elements(By.CSS_SELECTOR, ".row")) == 1
    WebDriverWait(browser, 60, 0.05).until(lambda _: saved.exists() and len(saved.read_bytes().splitlines()) == 2)
    browser.execute_script("arguments[0].value = '2026-02-01'", shown(browser, "[name=since]"))
    shown(browser, "button", "Show").click()
    shown(browser, ".empty", "No incident matches")
    assert shown(browser, "[type=search]").get_property("value") == "rose"


def test_the_report_is_one_file_that_fits_a_phone(browser, folder):
    (page := folder / "report.html").write_text(report.html(folder, HOSTILE, UTC), encoding="utf-8")
    emulate(browser, 360, "light")
    browser.get(page.as_uri())
    assert shown(browser, "h1").text == HOSTILE
    assert all(shown(browser, f"#verdict-{number} path.trace").size["width"] > 100 for number in (1, 2))
    assert shown(browser, "#verdict-2 path.band").value_of_css_property("opacity") == "0.16"
    shown(browser, "#coverage", "No sensor can confirm lone")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert browser.find_elements(By.CSS_SELECTOR, "script, [src], [href]:not([href^='#'])") == []
    assert browser.get_log("browser") == []


def test_signing_in_leads_on_to_the_page_that_was_wanted(browser, guarded):
    browser.get(f"{guarded.url}/incidents/2")
    shown(browser, "[name=token]").send_keys("a guess", Keys.ENTER)
    shown(browser, ".notice", "not this node's token")
    shown(browser, "[name=token]").send_keys(TOKEN, Keys.ENTER)
    shown(browser, "button", "Confirm").click()
    shown(browser, "#judgement", "confirmed")


def test_a_stuck_sensor_is_muted_from_its_incident(browser, client, folder):
    with Writer(folder, "replay") as store:
        store.add_incidents([incident(3, sensors=("b",), fault=Fault.STUCK)])
    browser.get(f"{client.url}/incidents/3")
    shown(browser, "#cannot-accept button", "24 h").click()
    shown(browser, "#cannot-accept", "Alerts muted until")
    assert query(folder, "select sensor from sensors where muted_until is not null") == [("b",)]


def test_a_second_persons_confirm_keeps_the_first_ones_class(browser, client, folder):
    browser.get(f"{client.url}/incidents/1")
    client("/api/v1/verdicts/1/label", {"label": "wrong kind", "category": "fire"})
    shown(browser, "button", "Confirm").click()
    shown(browser, "#judgement", "confirmed: fire")
    assert shown(browser, "[name=category]").get_property("value") == "fire"


def test_labelling_all_that_a_filter_shows(browser, client, folder):
    browser.get(f"{client.url}/incidents")
    shown(browser, "[type=search]").send_keys("peers")
    shown(browser, ".choices a", "Faults").click()
    shown(browser, "#count", "1 incident")
    assert shown(browser, "[type=search]").get_property("value") == "peers"
    shown(browser, "button", "False alarm").click()
    shown(browser, "#toast", "Select some")
    shown(browser, "[data-select-all]").click()
    shown(browser, "button", "False alarm").click()
    shown(browser, ".row .tag", "false alarm")
    assert query(folder, "select label from verdicts order by id") == [(None,), ("false alarm",)]


@pytest.mark.parametrize("width", [360, 1280])
def test_unmute_does_not_appear_under_the_pointer(browser, client, folder, heartbeat, width):
    emulate(browser, width, "light")
    with serving(folder, tick=heartbeat):
        browser.get(f"{client.url}/sensor?name=a")
        lengths = [button.rect for button in browser.find_elements(By.CSS_SELECTOR, ".mute button")]
        shown(browser, ".mute button", "7 d").click()
        assert shown(browser, ".mute button", "Unmute").rect["y"] >= max(box["y"] + box["height"] for box in lengths)
        assert not re.search(r"\dT\d", shown(browser, "#toast", "Muted until").text)


def test_on_a_phone_the_buttons_come_before_the_votes(browser, client):
    emulate(browser, 360, "light")
    browser.get(f"{client.url}/incidents/2")
    tops = [shown(browser, *what).rect["y"] for what in ((".plot",), ("button", "Confirm"), ("#votes",))]
    assert tops == sorted(tops)


def test_sorting_the_sensors_and_reading_a_peer_off_a_chart(browser, client):
    browser.get(f"{client.url}/sensors")
    shown(browser, "th a", "Value").click()
    shown(browser, "[aria-sort=ascending]")
    assert shown(browser, "a.name").text == "b"
    shown(browser, "th a", "Value").click()
    shown(browser, "[aria-sort=descending]")
    shown(browser, "a.name").click()
    shown(browser, ".choices a", "Draw peers").click()
    shown(browser, ".key.peer", "b")
    ActionChains(browser).move_to_element(shown(browser, "[data-zoom]")).perform()
    assert re.search(r"^b: 2\d(\.\d+)?$", shown(browser, "#tip").text, re.M)


def test_signing_out(browser, guarded):
    browser.get(f"{guarded.url}/login")
    shown(browser, "[name=token]").send_keys(TOKEN, Keys.ENTER)
    shown(browser, "button", "Sign out").click()
    shown(browser, "h1", "Sign in")
    browser.get(f"{guarded.url}/sensors")
    assert shown(browser, "h1").text == "Sign in"


def test_sorting_the_trainings(browser, client):
    browser.get(f"{client.url}/system")
    shown(browser, "th a", "Took").click()
    shown(browser, "[aria-sort=ascending]", "Took")
    shown(browser, "th a", "Took").click()
    shown(browser, "[aria-sort=descending]", "Took")


@pytest.mark.parametrize("width", [390, 1280])
def test_a_faults_band_is_drawn_from_before_it_and_the_readings_leave_it(browser, client, width):
    emulate(browser, width, "light")
    browser.get(f"{client.url}/incidents/2")
    band, span, trace = (shown(browser, f"[data-zoom] .{part}").rect for part in ("band", "span", "trace"))
    assert band["x"] < span["x"] - 20 and trace["y"] < band["y"] - 20


def test_logging_maintenance_on_a_sensors_page_and_removing_it(browser, client, folder):
    browser.get(f"{client.url}/sensor?name=b")
    for name, value in (("started_at", "2026-01-01T00:10"), ("ended_at", "2026-01-01T00:20")):
        browser.execute_script("arguments[0].value = arguments[1]", shown(browser, f"[name={name}]"), value)
    shown(browser, "[name=calibrated]").click()
    shown(browser, "[name=note]").send_keys("new cap")
    shown(browser, "button", "Log maintenance").click()
    shown(browser, "#maintenance td", "new cap")
    assert query(folder, "select sensor, calibrated, note from maintenance") == [("b", 1, "new cap")]
    shown(browser, "#maintenance button", "Remove").click()
    browser.switch_to.alert.accept()
    shown(browser, "#maintenance", "No maintenance is logged")
