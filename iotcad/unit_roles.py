"""The role that a unit implies, where it leaves no doubt.

A temperature, a pressure, a flow or a percentage may be a setpoint or a command. An energy or a volume may be a meter's
total or the amount of one interval. These imply nothing, so training tells from the way in which their values behave.
"""

import re

from iotcad.detect.records import Role

_ANGLE = re.compile(r"[°º˚]|deg|(?:[°º˚]|deg|degrees)[ _]?(?:t|true|mag|magnetic)", re.IGNORECASE)
_MEASURED = re.compile(
    r"[mkM]?(?:W|VA|var)|W/m[2²]|pp[mb]|[µμum]g/m[3³]|[µμum]S/cm|NTU|FNU|lx|lux|dB[Am]?|m/s|km/h|mph|kn|(?:mm|in)/h",
    re.IGNORECASE,
)


def role_of_unit(unit: str | None) -> Role | None:
    if _ANGLE.fullmatch(unit or ""):
        return Role.ANGLE
    return Role.MEASUREMENT if _MEASURED.fullmatch(unit or "") else None


def declared_role(by_source: Role | None, unit: str | None) -> Role | None:
    """The source's word counts before the unit's, except that the unit may say which kind of measurement it is."""
    if by_source in (None, Role.MEASUREMENT):
        return role_of_unit(unit) or by_source
    return by_source
