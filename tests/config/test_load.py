from datetime import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.config import load
from iotcad.config.types import parse_duration
from iotcad.detect.records import Sensor
from iotcad.errors import UsageError
from iotcad.ingest.plugins import build_all

SHIPPED = Path(__file__).parents[2] / "config.yaml"
BOILER = """\
period: 100ms  # fast
sources:
  boiler:
    driver: serial
    port: tty
    baud: 115200
    sensors:
      boiler.flow: {field: t, unit: °C, range: [-10, 110], location: boiler room}
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "config.yaml"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        config = load(path)
        return config, build_all(config)

    return read


def test_defaults_need_no_file(read):
    assert load().period == 10 and load().sources == {}
    assert read("# nothing\n")[0].model_dump() == read("sources:\ntraining:\n")[0].model_dump() == load().model_dump()


def test_the_shipped_config_is_valid_and_so_are_its_examples(read):
    assert list(read(SHIPPED.read_text())[1]) == ["simulated"]
    head, _, examples = SHIPPED.read_text().partition("  # boiler:")
    assert len(read(f"{head}  boiler:{examples.replace(chr(10) + '  # ', chr(10) + '  ')}")[1]) == 5


@pytest.mark.parametrize(
    "saved",
    [
        BOILER.encode(),
        BOILER.encode("utf-8-sig"),
        BOILER.encode("utf-16"),
        BOILER.encode("utf-16-be"),
        BOILER.replace("fast", "très vite").encode("cp1252"),
        BOILER.replace("\n", "\r\n"),
        BOILER.replace("\n", "\r"),
        BOILER.replace("  ", "\xa0\xa0"),
        BOILER.replace("  # fast", "\t# fast").replace("baud: ", "baud:\t").replace("serial\n", "serial\t\n"),
        BOILER.replace("    ", "\t\t").replace("  ", "\t"),
        BOILER.replace("period", "Period").replace("driver: serial", "DRIVER: Serial").replace("100ms", "0.1 Seconds"),
        BOILER.replace("boiler room", "“boiler room”"),
        f"---\n{BOILER}...\n",
        BOILER.replace("driver: serial", "<<: {driver: serial, baud: 300}"),
    ],
    ids=range(14),
)
def test_a_config_means_the_same_however_it_was_saved(read, saved):
    config, drivers = read(saved)
    assert config.period == 0.1 and drivers["boiler"].baud == 115200
    assert drivers["boiler"].port == config.document.path.parent / "tty"
    assert config.sensor("boiler.flow") == Sensor("boiler.flow", "°C", (-10, 110), "boiler room")


def test_yaml_scalars_mean_what_the_person_meant(read):
    config, drivers = read(
        """
        training: {full_at: 22:30, on_growth: no}
        sources:
          on:
            driver: modbus
            port: /dev/ttyUSB0
            parity: None
            registers: {no: {address: 010, scale: 1e-3}}
            sensors: {no: {location: NO, device: 010, unit: 1.10}}
        """
    )
    assert config.training.full_at == time(22, 30) and config.training.on_growth is False
    assert (drivers["on"].registers["no"].address, drivers["on"].registers["no"].scale) == (10, 0.001)
    assert config.sensor("no") == Sensor("no", unit="1.10", location="NO", device="010")


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("    port: tty", "    port: tty\n    port: other", "line 6: port is given twice; it is also on line 5"),
        ("    port: tty", "    port: tty\n    Port: other", "line 3: sources.boiler: port is given twice"),
        ("period", "perod", "line 1: perod: unknown key; did you mean period"),
        ("baud", "baudrate", "line 6: sources.boiler.baudrate: unknown key; did you mean baud"),
        ("sensors", "sensor", "line 7: sources.boiler.sensor: unknown key; did you mean sensors"),
        ("unit", "units", r"line 8: .*boiler\.flow\.units: unknown key; did you mean unit"),
        ("serial", "seriel", "line 4: sources.boiler.driver: .* did you mean serial"),
        ("115200", "fast", "line 6: sources.boiler.baud: expected a whole number, not 'fast'"),
        ("    port: tty\n", "", "line 3: sources.boiler.port: this is required"),
        ("100ms", "0", "line 1: period: must be greater"),
        ("100ms", "1,5s", "line 1: period: expected a length of time"),
        ("[-10, 110]", "[110, -10]", "line 8: .*range: the lowest value comes first"),
        ("[-10, 110]", "[-10,5, 110]", r"line 8: .*range: expected \[lowest, highest\]"),
        ("°C", "%", "line 8: put a value that starts with %"),
        ("    baud", "\tbaud", "line 6: .*tab"),
        ("110]", "110", "line 8: "),
        ("tty", "!!python/object/apply:os.getcwd []", "line 5: tags are not supported"),
        ("room}", "room}\n      other: {field: t}", "line 9: .*boiler.flow already reads the field t"),
        ("room}", "room}\n  b: {driver: file, sensors: {boiler.flow: }}", "line 9: .*boiler has a sensor of this name"),
    ],
)
def test_an_error_names_the_key_and_the_line(read, old, new, problem):
    with pytest.raises(UsageError, match=f"config.yaml, {problem}"):
        read(BOILER.replace(old, new))


def test_letters_in_a_code_page_are_not_guessed(read):
    with pytest.raises(UsageError, match="line 8: this is not UTF-8"):
        read(BOILER.replace("boiler room", "Küche").encode("cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        "a: &a [*a]",
        "[" * 5000,
        "#" * 1_000_001,
        "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
    ],
    ids=["loop", "deep", "long", "aliases"],
)
def test_limits(read, text):
    with pytest.raises(UsageError, match=r"deep|at most"):
        read(text)


@given(
    st.integers(0, len(BOILER)), st.integers(0, 9), st.binary(max_size=4) | st.text("{}[]:,-&*!?|>'\n ~", max_size=4)
)
def test_no_edit_raises_anything_but_a_usage_error(read, at, length, typed):
    clean = BOILER.encode()
    try:
        config, _ = read(clean[:at] + (typed if isinstance(typed, bytes) else typed.encode()) + clean[at + length :])
    except UsageError as error:
        assert "config.yaml" in str(error)
    else:
        assert config.period > 0


@pytest.mark.parametrize(("text", "seconds"), [("100ms", 0.1), ("1h 30m", 5400), ("2 Days", 172800), ("1e-1", 0.1)])
def test_durations(text, seconds):
    assert parse_duration(text) == seconds
