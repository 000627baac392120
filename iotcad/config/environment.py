"""The variables that hold secrets. systemd reads its EnvironmentFile only at a start, so it is read again here.

The syntax is that of EnvironmentFile in systemd.exec(5).
"""

import os
import re
from contextlib import suppress
from pathlib import Path

FILE_VARIABLE = "IOTCAD_SECRETS_FILE"

_PIECE = re.compile(r"""[ \t]*+(?:'([^']*+)'|"((?:[^"\\]|\\.)*+)")|[ \t]*+((?:[^\\\n]|\\.)++)""", re.DOTALL)
_ASSIGNMENT = re.compile(rf"^[ \t]*(\w+)[ \t]*=((?:{_PIECE.pattern})*+)", re.DOTALL | re.MULTILINE)


def variable(name: str) -> str | None:
    """Its value in the file that $IOTCAD_SECRETS_FILE names, if that can be read; or else in the environment."""
    if path := os.environ.get(FILE_VARIABLE):
        with suppress(OSError, UnicodeError, KeyError):
            assigned = {found[1]: found[2] for found in _ASSIGNMENT.finditer(Path(path).read_text("utf-8-sig"))}
            return _value(assigned[name])
    return os.environ.get(name)


def _value(text: str) -> str:
    return "".join(
        single + _unescape(double, r'[\n"\\`$]') + _unescape(plain.rstrip(" \t"), ".")
        for single, double, plain in _PIECE.findall(text)
    )


def _unescape(text: str, escaped: str) -> str:
    return re.sub(rf"\\({escaped})", lambda found: found[1].strip("\n"), text, flags=re.DOTALL)
