"""What the names of columns say about them, in the languages that loggers commonly use."""

import re
import unicodedata
from functools import lru_cache


def _list(text: str) -> list[str]:
    return text.split()


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A whole name is compared without its case, accents, spaces, punctuation and anything in brackets. Best first.
TIME_NAMES = _list(
    "time timestamp datetime utcdatetime datetimeutc timeutc timestamputc utc utctime dateutc ts date lastchanged "
    "createdat lastupdated lastupdatedts startts unixtime unixtimestamp unix epoch epochtime timems timestampms "
    "epochms dt t zeit zeitstempel uhrzeit datum datumzeit datumuhrzeit horodatage heure temps fecha hora "
    "fechahora data ora dataora datahora tijd tid czas cas aika время дата 时间 日期 時間 時刻 日時 日付 시간"
)
TIME_WORDS = _set(
    "time timestamp datetime date utc gmt epoch unix ts zeit zeitstempel uhrzeit datum horodatage heure fecha hora "
    "ora tijd время дата"
)
MOMENT = re.compile(  # names that suggest a time, if the column's cells are times
    r"time|stamp|dat[eu]|zeit|clock|\b(at|on|when|rtc|day|moment|instant|period|start|end|tid\w*|(logg|record|creat|receiv|measur|sampl|observ|updat|captur|collect)ed|taken)$"
)
ELAPSED_NAMES = _set("elapsed elapsedtime timeelapsed millis micros seconds second secs sec ms reltime relativetime")
CLOCK_NAMES = _set("time hour hr hhmm hourminute hrmin uhrzeit zeit stunde heure hora ora tijd tid klo aika")
MILLISECOND_NAMES = _set("ms msec millis millitm millisecond milliseconds")
ZONE_NAMES = _set("timezone tz zone utcoffset gmtoffset zeitzone")
CALENDAR_NAMES = (
    _set("year yr yyyy yy jahr annee ano anno"),
    _set("month mo mon mm monat mois mes mese"),
    _set("day dy dd tag jour dia giorno"),
    _set("hour hr hh stunde heure hora ora"),
    _set("minute min mn mi mm minuto"),
    _set("second sec ss sekunde seconde segundo"),
)

# Columns that say whose reading a row is, in the order in which they join up to a sensor's name.
KEY_NAMES = _list(
    "measurement host model station stationid stationname node nodeid mote moteid logger loggerid device deviceid "
    "devicename devid deveui ieeeaddr mac macaddress serial serialnumber id channel channelid ch entity entityid "
    "statisticid topic sensor sensorid sensorname capteur tag tagid tagname point pointid pointname datapoint "
    "item itemid series signal name key metric metricname field variable varname parameter param quantity"
)
PLACE_NAMES = _set("location site place building asset ort standort")  # numbers under these are never readings
WEAK_KEY_NAMES = PLACE_NAMES | _set("room zone area floor machine raum")
ALIAS_NAMES = _set("alias path oid register")  # name a row's sensor only if its rows are mixed up without them
VALUE_NAMES = _set(
    "value val valuey varvalue numericvalue payload wert messwert valeur valor valore waarde значение 值 値"
)
VAGUE_VALUE_NAMES = _set("state reading measurement result mean")
UNIT_NAMES = _set("unit units uom unitofmeasurement unitofmeasure engunits einheit unite unidad unita")
QUALITY_NAMES = _set("quality status statuscode qualitycode validity valid isvalid good isgood qualitat qualite")
FLAG_WORDS = _set("agg aggregate code flag flags tests")  # after `qc` or `status`, these name no sensor
REMARK_NAMES = _set(
    "status quality comment comments note notes remark remarks description message event marker flag flags "
    "questionable annotated substituted result"
)
COUNTER_NAMES = _set(
    "record recordno recordnumber recno rec rn entry entryid index idx row rowid rownumber line no nr num number n i "
    "seq seqno sequence sequencenumber sample sampleno samplenumber scan unnamed0 id fcnt epoch lfdnr"
)
METER_WORDS = _set("energy meter total count pulse pulses cycles starts volume")
ID_WORDS = _set("id uid uuid guid eui imei serial sn mac firmware version ver")
LATITUDE_NAMES = _set("lat latitude breitengrad")
LONGITUDE_NAMES = _set("lon lng long longitude langengrad")
HEIGHT_NAMES = _set("alt altitude elevation elev ele")
LABEL_NAMES = _set("label labels anomaly isanomaly anomalous changepoint attflag attack isattack outlier groundtruth")

_UNIT = re.compile(
    r"""[°º]\s?[CFK]?|℃|℉|deg(rees?)?[ _.]?[CFK]?|celsius|fahrenheit|kelvin|[CFK]|%\s?(r\.?[hf]\.?)?|rh\s?%?|percent
    |pp[mbt]|lu?x|db[am]?|rpm|psi[ag]?|[m]?bar|[hkm]?pa|(in|mm)\s?hg|[munµμkMG]?([VAW]|wh|var?h?|hz|ohms?|Ω|J|N|S|g|l|m)
    |volts?|amps?|watts?|[cm]m|in|ft|mph|kph|knots|cfm|gpm|ntu|ph|m[23²³]|sec|min|h|units?|TS|RN
    |[\wµμ]{1,6}/[\w²³^]{1,6}""",
    re.VERBOSE | re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[（]([^()\[\]（）]{0,80})[)\]）]")


def tidy(text: str) -> str:
    """A name without its padding and unprintable characters, and with one spelling for each accent."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")
    if "'" in text:
        text = re.sub(r"(^|;)'(?=\s*[=+@-])", r"\1", text)  # as `export` keeps a name from being a formula
    if text.isprintable():
        return text
    spaced = " ".join(re.sub(r"\x1b\[[\d;]*m", "", text).split())  # a terminal's colours
    return "".join(filter(str.isprintable, spaced)).strip()


def unaccented(text: str) -> str:
    return unicodedata.normalize(
        "NFC", "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    )


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """`sensorID (raw)` gives `sensor`, `id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", _BRACKETED.sub(" ", unaccented(name)))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def whole(name: str) -> str:
    return "".join(words(name))


def tells_time(name: str) -> bool:
    return whole(name) in TIME_NAMES or not TIME_WORDS.isdisjoint(words(name))


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text.strip(" ()[]")))


def unit_in(name: str) -> str | None:
    """The unit in a name such as `Temp (°C)`, `Flow [m3/h]`, `Temp, °C` or `Temp °C`."""
    last = re.split(r",\s*|\s+(?=[°%℃℉])", _BRACKETED.sub("", name))[1:][-1:]
    return next((each.strip() for each in [*_BRACKETED.findall(name), *last] if is_unit(each)), None)
