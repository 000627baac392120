"""The manual cannot fall behind the config."""

import re
from importlib.metadata import distribution
from pathlib import Path

import pytest

from iotcad.config import Config, load
from iotcad.config.sources import SourceConfig
from iotcad.config.types import Secret
from iotcad.config.validation import sections
from iotcad.detect.records import Sensor
from iotcad.ingest import plugins
from iotcad.ingest.driver import Sink
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.ingest.rig import Rig
from tests.store.samples import T0, incident, query

DOCS = Path(__file__).parents[2] / "docs"
DRIVERS = distribution("iotcad").entry_points.select(group=plugins.GROUP)


def documented(page, heading):
    """The keys in the first column of the tables under a heading."""
    _, found, rest = (DOCS / page).read_text().partition(f"\n## {heading}\n")
    assert found, f"docs/{page} needs the heading '## {heading}'"
    cells = re.findall(r"^\| (`[^|]+)\|", rest.partition("\n## ")[0], re.MULTILINE)
    return {key for cell in cells for key in re.findall(r"`(\w+)", cell)}


def keys(schema):
    inner = [each for field in schema.model_fields.values() for each in sections(field.annotation)]
    return set(schema.model_fields).union(*(keys(each) for each in inner if each is not Secret))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_every_key_of_the_config_is_documented_and_no_other():
    page = "configuration.md"
    assert documented(page, "Top level") == set(Config.model_fields)
    assert documented(page, "A source") | documented(page, "A sensor") == keys(SourceConfig)
    for name, field in Config.model_fields.items():
        if name not in ("sources", "sensors") and (schemas := list(sections(field.annotation))):
            assert documented(page, name) == set().union(*map(keys, schemas)), name


@pytest.mark.parametrize("point", DRIVERS, ids=lambda point: point.name)
def test_every_key_of_a_driver_is_documented_and_no_other(point):
    assert documented("drivers.md", point.name) == keys(point.load())
    assert not set(point.load().model_fields) & set(SourceConfig.model_fields)


def test_every_member_of_the_sink_is_documented():
    assert documented("own-driver.md", "The sink") == {name for name in vars(Sink) if not name.startswith("_")}


@pytest.mark.parametrize("page", ["configuration.md", "drivers.md", "payloads.md", "recipes.md"])
def test_the_examples_are_valid(page, tmp_path, monkeypatch):
    examples = [it for it in blocks(page, "yaml") if not it.startswith("template:")]  # that one is Home Assistant's
    assert examples
    for example in examples:
        for variable in re.findall(r"env: (\w+)", example):
            monkeypatch.setenv(variable, "a secret of some length")
        (tmp_path / "config.yaml").write_text(example)
        config = load(tmp_path / "config.yaml")
        assert plugins.build_all(config).keys() == config.sources.keys()


def test_the_queries_for_grafana_find_rows(tmp_path):
    with Writer(tmp_path) as store:
        store.add_readings(Batch.of([(T0, "room102.temperature", 21.5), (T0 + 60, "room102.temperature", 22)]))
        store.add_incidents([incident(1)])
    panel, annotations = (re.sub(r"\$__(from|to)", f"{T0 * 1000:.0f}", it) for it in blocks("recipes.md", "sql"))
    assert query(tmp_path, panel) == [(T0, 21.5), (T0 + 60, 22)]
    assert panel.split()[-3:] == ["order", "by", "time"]  # Grafana needs it, and the view promises no order
    assert all(*query(tmp_path, annotations))


def test_the_driver_in_the_manual_runs(tmp_path):
    (tmp_path / "my-drivers").mkdir()
    (tmp_path / "my-drivers/disk.py").write_text(*blocks("own-driver.md", "python"))
    rig = Rig(tmp_path)
    rig.path.write_text(*blocks("own-driver.md", "yaml"))
    rig.config = load(rig.path)
    try:
        rig.restart().until(lambda: rig.readings)
        assert rig.supervisor.sensors() == (Sensor("server.system", "%"),)
        assert 0 <= rig.latest()["server.system"] <= 100
    finally:
        rig.stop()
