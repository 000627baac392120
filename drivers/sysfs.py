"""The sensors that Linux knows of: hwmon, thermal zones, IIO and 1-Wire."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field

from iotcad.ingest.driver import Driver, Duration, FilePath, Many, Sink

RESCAN_SECONDS = 60.0  # probes are plugged in, and modules load late

# kind of channel: unit, and the size in that unit of one count of the kernel's
_HWMON = {
    "temp": ("°C", 1e-3),
    "in": ("V", 1e-3),
    "curr": ("A", 1e-3),
    "power": ("W", 1e-6),
    "fan": ("rpm", 1.0),
    "humidity": ("%", 1e-3),
}
_IIO = {
    "temp": ("°C", 1e-3),
    "humidityrelative": ("%", 1e-3),
    "pressure": ("hPa", 10.0),
    "voltage": ("V", 1e-3),
    "current": ("A", 1e-3),
    "power": ("W", 1e-3),
    "illuminance": ("lx", 1.0),
    "accel": ("m/s²", 1.0),
    "anglvel": ("rad/s", 1.0),
}
_PROBE_ORDER = re.compile(
    r"""(?:hwmon|iio:device|nvme|host|target|usb|spi|i2c-|thermal_zone)\d+
      | ^\d+(?=-|:\d+:\d+:)                  # the bus of an I²C, USB or SCSI address
      | (?<=:[0-9A-F]{4})\.[0-9A-F]{4}$      # a HID device's instance""",
    re.VERBOSE,
)


class ChipChannel(NamedTuple):
    chip: str
    name: str
    path: Path
    unit: str | None
    factor: float


class Sysfs(Driver):
    kinds: Many[Literal["hwmon", "thermal", "iio", "w1"]] = ("hwmon", "thermal", "iio", "w1")
    root: FilePath = Path("/sys")
    interval: Duration | None = Field(None, gt=0)

    def run(self, sink: Sink) -> None:
        scanned = float("-inf")
        channels: dict[str, ChipChannel] = {}
        for _ in sink.every(self.interval):
            if time.monotonic() - scanned > RESCAN_SECONDS:
                names = _Names(self.root, sink.cursor or {})
                scanned, channels = time.monotonic(), self._scan(names)
                sink.values({}, cursor=names.places)
                for field, channel in channels.items():
                    sink.describe(field, unit=channel.unit, device=channel.chip)
            for field, channel in channels.items():
                if not sink.wait():  # a 1-Wire probe takes most of a second
                    return
                try:
                    sink.values({field: float(f"{_read(channel.path) * channel.factor:.12g}")})
                except (OSError, ValueError) as error:
                    sink.reject("a sensor that cannot be read", f"{field}: {getattr(error, 'strerror', error)}")

    def _scan(self, names: "_Names") -> dict[str, ChipChannel]:
        hwmon = list(_hwmon(names)) if "hwmon" in self.kinds else []
        finders = {"hwmon": hwmon, "thermal": _thermal(names, hwmon), "iio": _iio(names), "w1": _one_wire(self.root)}
        found = {f"{each.chip}.{each.name}": each for kind in self.kinds for each in finders[kind]}
        if not found:
            raise OSError(f"{self.root} has no sensors ({', '.join(self.kinds)}); virtual machines seldom do")
        return found


def _text(path: Path, otherwise: str = "") -> str:
    try:
        return path.read_text().strip() or otherwise
    except (OSError, ValueError):
        return otherwise


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9-]+", "_", text.lower()).strip("_")


class _Names:
    """Numbers the chips that share a name by their stored device paths, since hwmon3 and the like change at a boot."""

    def __init__(self, root: Path, places: Mapping[str, list[str]]) -> None:
        self._root = root.resolve()
        self.places = dict(places)  # by kind and name of chip: the places found, in the order of their numbers

    def chips(self, pattern: str, name_file: str) -> Iterator[tuple[str, Path]]:
        namesakes: dict[str, list[Path]] = defaultdict(list)
        for chip in sorted(self._root.glob(pattern), key=lambda each: ((each / "device").resolve(), each.name)):
            namesakes[_slug(_text(chip / name_file, chip.name))].append(chip)
        for name, chips in namesakes.items():
            seen: Counter[str] = Counter()
            present = []
            for place in map(self._place, chips):
                seen[place] += 1
                present.append(f"{place}#{seen[place]}")
            known = self.places.get(key := f"{pattern} {name}", [])
            moved = len(known) == len(present) == 1
            self.places[key] = present if moved else list(dict.fromkeys(known + present))
            for place, chip in zip(present, chips, strict=True):
                number = self.places[key].index(place) + 1
                yield name if number == 1 else f"{name}_{number}", chip

    def _place(self, chip: Path) -> str:
        """Its device's path, less the numbers that the kernel gives out in the order of probing."""
        device = (chip / "device").resolve()
        steps = [step for step in (device, *device.parents) if step not in (self._root, *self._root.parents)]
        names = [_text(step / "name", step.name) if step.name.startswith("i2c-") else step.name for step in steps]
        return "/".join(_PROBE_ORDER.sub("", name) for name in reversed(names))


def _hwmon(names: _Names) -> Iterator[ChipChannel]:
    for chip, folder in names.chips("class/hwmon/hwmon*", "name"):
        if chip.startswith("w1_slave_temp"):  # listed under 1-Wire, by its serial number
            continue
        labels = set()
        for path in sorted([*folder.glob("*_input"), *folder.glob("power*_average")]):
            channel = path.name.partition("_")[0]
            if (kind := channel.rstrip("0123456789")) in _HWMON:
                label = _slug(_text(folder / f"{channel}_label", channel))
                labels.add(name := f"{label}_{channel}" if label in labels else label)
                yield ChipChannel(chip, name, path, *_HWMON[kind])


def _thermal(names: _Names, hwmon: list[ChipChannel]) -> Iterator[ChipChannel]:
    """The kernel mirrors most zones in hwmon, with _ for -. One probe must not be read, and vote, twice."""
    mirrored = {_text(each.path.with_name("name")).replace("-", "_") for each in hwmon if each.unit == "°C"}
    for chip, folder in names.chips("class/thermal/thermal_zone*", "type"):
        if _text(folder / "type", chip).replace("-", "_") not in mirrored:
            yield ChipChannel(chip, "temp", folder / "temp", "°C", 1e-3)


def _iio(names: _Names) -> Iterator[ChipChannel]:
    for chip, folder in names.chips("bus/iio/devices/iio:device*", "name"):
        for path in [*sorted(folder.glob("in_*_raw")), *sorted(folder.glob("in_*_input"))]:  # the later one wins
            name = path.name[3:].rpartition("_")[0]
            scaled = path.name.endswith("_input") or _calibration(path, "scale") is not None
            unit, factor = _IIO.get(_kind(name), (None, 1.0)) if scaled else (None, 1.0)
            yield ChipChannel(chip, name, path, unit, factor)


def _one_wire(root: Path) -> Iterator[ChipChannel]:
    for path in sorted(root.glob("bus/w1/devices/*/w1_slave")):
        yield ChipChannel(path.parent.name, "temp", path, "°C", 1e-3)


def _kind(channel: str) -> str:
    return re.split("[^a-z]", channel)[0]


def _calibration(path: Path, what: str) -> float | None:
    """An IIO channel's own scale or offset, or else the one that its type shares. voltage-voltage is a type."""
    channel = path.name[3:].rpartition("_")[0]
    shared = "-".join(map(_kind, channel.partition("_")[0].split("-")))
    text = _text(path.with_name(f"in_{channel}_{what}")) or _text(path.with_name(f"in_{shared}_{what}"))
    return float(text.split()[0]) if text else None


def _read(path: Path) -> float:
    text = path.read_text()
    if path.name == "w1_slave":
        if "YES" not in text or text.startswith("00 " * 9):  # a shorted bus reads zeros, whose checksum is right
            raise ValueError("its checksum failed")
        return float(text.rpartition("t=")[2])
    if path.name.endswith("_raw"):
        return (float(text) + (_calibration(path, "offset") or 0)) * (_calibration(path, "scale") or 1)
    return float(text)
