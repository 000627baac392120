"""NMEA 0183. A field is named by its sentence, as in `WIMTW.water_temperature`, and keeps the unit that was sent."""

import re
from functools import reduce
from operator import xor

from iotcad.ingest.payloads.quality import BAD_QUALITY
from iotcad.ingest.payloads.values import MAX_FIELDS, Record, Rejected, Stated, dotted, number

_SENTENCE = re.compile(r"(?:\\[^\\]*\\)?[$!](([A-Z][A-Z0-9]{2,9}),([^*$]*))(?:\*([0-9A-Fa-f]{2}))?")

_TIME = re.compile(r"(?:[01]\d|2[0-3])[0-5]\d[0-6]\d(?:\.\d+)?")
_POSITION = re.compile(r"(?<![^,])\d{3,4}\.\d+,[NS],\d{3,5}\.\d+,[EW](?![^,])")
_TIME_OR_DATE = re.compile(r"\d{6}(?:\.\d+)?")
_VOID = ("V", "N", "0")  # as a status, a mode, or the quality of a fix

# The fields of each sentence in order. Positions, times and the names of waypoints are no readings.
#   -  no reading                              #  a reading that is named by its place, as `field2`
#   +  tells series apart                      =  the unit of the reading before it
#   ?  says whether the sentence is void       !  says whether the readings since the last ! are void
#   ±  is W or L where the number before it is negative
_LAYOUTS = {
    "AAM": "- - #",
    "APA": "? ? # - - - - #",
    "APB": "? ? # - - - - # - - # - # - ?",
    "BEC": "- - - - - # - # - # - - ?",
    "BOD": "# - #",
    "BWC": "- - - - - # - # - # - - ?",
    "BWR": "- - - - - # - # - # - - ?",
    "BWW": "# - #",
    "DBK": "depth_feet - depth_metres - depth_fathoms",
    "DBS": "depth_feet - depth_metres - depth_fathoms",
    "DBT": "depth_feet - depth_metres - depth_fathoms",
    "DPT": "depth offset range",
    "GBS": "- # # # - # # #",
    "GST": "- # # # # # # #",
    "GGA": "- - - - - ? satellites hdop altitude",
    "HDG": "heading deviation ± variation ±",
    "HDM": "heading",
    "HDT": "heading",
    "MDA": "pressure_inhg - pressure_bar - air_temperature - water_temperature - humidity absolute_humidity "
    "dew_point - wind_direction_true - wind_direction_magnetic - wind_speed_knots - wind_speed_mps",
    "MHU": "humidity absolute_humidity dew_point",
    "MMB": "pressure_inhg - pressure_bar",
    "MTA": "air_temperature =",
    "MTW": "water_temperature =",
    "MWD": "wind_direction_true - wind_direction_magnetic - wind_speed_knots - wind_speed_mps",
    "MWV": "wind_angle + wind_speed + ?",
    "RMA": "? - - - - # # # # # - ?",
    "RMB": "? # - - - - - - - # # # - ?",
    "RMC": "- ? - - - - speed_knots course - - - ?",
    "ROT": "rate_of_turn ?",
    "RPM": "+ + speed pitch ?",
    "RSA": "# ! # !",
    "THS": "# ?",
    "VBW": "# # ! # # ! # ! # !",
    "VHW": "heading_true - heading_magnetic - speed_knots - speed_kmh",
    "VTG": "course_true - course_magnetic - speed_knots - speed_kmh - ?",
    "VWR": "wind_angle ± wind_speed_knots - wind_speed_mps - wind_speed_kmh",
    "VWT": "wind_angle ± wind_speed_knots - wind_speed_mps - wind_speed_kmh",
    "WCV": "# - - ?",
    "XTE": "? ? # - - ?",
} | dict.fromkeys(
    ["GLL", "GNS", "GRS", "GSA", "GSV", "RTE", "TLL", "TXT", "VDM", "VDO", "WPL", "ZDA", "ZFO", "ZTG"], ""
)


def matches(line: str) -> bool:
    """Without a checksum only a known sentence counts, since sketches also begin rows of CSV with a `$`."""
    found = _SENTENCE.fullmatch(line)
    return bool(found and (found[4] or found[2][2:] in (*_LAYOUTS, "XDR")))


def parse(line: str) -> list[Record]:
    found = _SENTENCE.fullmatch(line)
    if not found or line.count(",") > MAX_FIELDS:
        raise Rejected("not an NMEA sentence")
    body, address, data, checksum = found.groups()
    if checksum and reduce(xor, body.encode()) != int(checksum, 16):
        raise Rejected("a wrong checksum")
    cells, kind = data.split(","), "" if address[0] == "P" else address[2:]
    if kind == "XDR":
        return [Record(_transducers(cells), prefix=address)]
    if kind in _LAYOUTS:
        return _laid_out(address, _LAYOUTS[kind].split(), cells)
    subtype = cells[0] if cells[0][:1].isalpha() else ""
    cells = _without_fix(data, standard=bool(kind))
    fields: dict[str, object] = {f"field{place}": cell for place, cell in enumerate(cells, 1) if cell}
    return [Record(fields, prefix=dotted(address, subtype))]


def _without_fix(data: str, standard: bool) -> list[str]:
    """The cells of a sentence that is not known, with its position and its time left empty.

    Six digits may also be a pressure in Pa. They are a time beside a position, or first in a standard sentence.
    """
    data, positions = _POSITION.subn(",,,", data)
    cells = ["" if positions and _TIME_OR_DATE.fullmatch(cell) else cell for cell in data.split(",")]
    return ["", *cells[1:]] if standard and _TIME.fullmatch(cells[0]) else cells


def _laid_out(address: str, layout: list[str], cells: list[str]) -> list[Record]:
    fields: dict[str, object] = {}
    checked: dict[str, object] = {}  # those before the last !
    void = False
    for place, (name, cell) in enumerate(zip(layout, cells, strict=False)):
        if name == "?" and cell in _VOID:
            raise Rejected(BAD_QUALITY)
        if name == "!":
            void |= cell in _VOID
            checked |= {} if cell in _VOID else fields
            fields = {}
        elif name == "#" and cell:
            fields[f"field{place + 1}"] = cell
        elif name == "=" and cell in ("C", "F") and cells[place - 1]:
            fields[layout[place - 1]] = Stated(cells[place - 1], cell)
        elif name == "+":
            address = dotted(address, cell)
        elif name == "±" and cell in ("W", "L") and (size := number(cells[place - 1])):
            fields[layout[place - 1]] = -size
        elif name[0].isalpha() and cell:
            fields[name] = cell
    fields = checked | fields
    if void and not fields:
        raise Rejected(BAD_QUALITY)
    return [Record(fields, prefix=address)] if fields else []


def _transducers(cells: list[str]) -> dict[str, object]:
    """Each transducer has four fields: its type, value, unit and name."""
    fields: dict[str, object] = {}
    for start in range(0, len(cells) - 2, 4):
        kind, value, unit, name = (*cells[start : start + 4], "")[:4]
        if (key := dotted(name, kind, unit)) in fields:
            raise Rejected("two transducers with one name")
        if value:
            fields[key] = value
    return fields
