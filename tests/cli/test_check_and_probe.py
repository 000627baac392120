import json
import subprocess
import sys

import pytest

from iotcad.cli import main

RADIO = r"""
period: 1s
sources:
  radio:
    driver: command
    command: [printf, 't=21.4 on=1\n\033[2Jnoise\n{"[red]a: b": 2}\n']
    interval: 100ms
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(config, *arguments):
        (tmp_path / "config.yaml").write_text(config)
        with pytest.raises(SystemExit) as ending:
            main(arguments)
        printed = capsys.readouterr()
        return ending.value.code, printed.out + printed.err

    return run


def test_check_lists_the_sensors(run):
    status, printed = run(RADIO + "    sensors: {flow: {field: t, range: [0, 90]}}", "check")
    assert status == 0 and "config.yaml is valid" in printed and "0 to 90" in printed


def test_check_fails_with_status_2_and_every_problem(run):
    status, printed = run(RADIO.replace("interval", "intervall") + "  b: {driver: file}", "check", "config.yaml")
    assert status == 2 and "line 7: sources.radio.intervall" in printed and "line 8: sources.b.path" in printed
    assert run(RADIO, "check", "--config", "absent.yaml")[0] == 2


def test_check_prints_the_settings_but_no_secret(run, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2")
    _, printed = run("sources: {a: {driver: http, token: {env: KEY}}}", "check", "--json")
    assert json.loads(printed)["sources"]["a"]["token"]["env"] == "KEY" and "hunter2" not in printed


def test_probe_shows_what_arrives_and_lines_that_can_be_pasted(run, tmp_path, probe_until):
    probe_until(lambda source: source.health().readings >= 9)
    status, printed = run(RADIO, "probe", "radio", "--for", "1m")
    assert status == 0 and "got      t=21.4" in printed and "rejected no number" in printed and "\x1b" not in printed
    pasted = RADIO + printed[printed.index("    sensors:") :]
    found = json.loads(run(pasted, "probe", "radio", "--for", "1m", "--json")[1])
    assert {each["field"]: each["last"] for each in found["sensors"]} == {"t": 21.4, "on": 1, "[red]a: b": 2}
    assert found["config"] == "" and [path.name for path in tmp_path.iterdir()] == ["config.yaml"]


def test_probe_fails_with_the_cause_when_nothing_arrives(run, probe_until):
    probe_until(lambda source: source.health().error)
    status, printed = run("sources: {a: {driver: serial, port: absent}}", "probe", "a", "--for", "1m")
    assert status == 1 and "absent: No such file" in printed
    assert run(RADIO, "probe", "radoi") == (2, "error: config.yaml has no source 'radoi'; did you mean radio?\n")


def test_ingest_loads_no_heavy_library():
    code = (
        "import sys, iotcad.ingest.supervisor, iotcad.ingest.plugins as plugins\n"
        "[point.load() for point in plugins.entry_points(group=plugins.GROUP)]\n"
        "print({'tensorflow', 'pandas', 'scipy', 'sklearn', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_check_refuses_an_empty_file_and_warns_of_no_sources(run, flags):
    for text in ("", "# nothing yet\n"):
        status, printed = run(text, "check", *flags)
        assert status == 2 and printed.startswith("error: config.yaml is empty")
    status, printed = run("period: 1s", "check", *flags)
    assert status == 0 and "warning: it has no sources" in printed


def test_probe_shows_each_role_and_where_it_comes_from(run, probe_until):
    probe_until(lambda source: source.intake.count >= 3)
    config = RADIO + "sensors: {radio.on: {role: state}, radio.t: {unit: kW}}"
    printed = " ".join(run(config, "probe", "radio", "--for", "60s")[1].split())
    assert all(words in printed for words in ("state (given)", "measurement (inferred)", "left to training"))


def test_check_warns_of_a_valid_when_that_names_no_sensor(run):
    config = RADIO + "    sensors: {fan: {}, flow: {valid_when: %s}}"
    assert "No sensor here is called 'fna'" in run(config % "fna", "check")[1]
    assert "No sensor here" not in run(config % "fan", "check")[1]
