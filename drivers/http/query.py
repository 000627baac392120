"""Readings in a URL's query or a form, as weather stations send them beside their id and password."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

_SECRET = re.compile(r"(.*[_-])?(pass|auth|wspw)|.*(password|passwd|pwd|token|secret|key)", re.IGNORECASE)
_STATION_KEY = re.compile(r"(pass|station|device|api|write)?[_-]?key", re.IGNORECASE)
_STATION = re.compile(r"((station|site|device|ws)[_-]?)?id|station|device|mac", re.IGNORECASE)
_FORM = re.compile(rb"[^\s=&]++=[^\s&]*+(?:&[^\s=&]++=[^\s&]*+)++&?\s*")


class Refusal(Exception):
    """A request of which nothing is stored. The reason is one of a few fixed texts."""

    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason


class RequestTarget(NamedTuple):
    """What a request names after its method."""

    path: str
    pairs: list[tuple[str, str]]

    @classmethod
    def parse(cls, text: str) -> "RequestTarget":
        path, *query = re.split(r"\?|&(?=\w+=)", text, maxsplit=1)  # Ambient Weather's stations leave out the ?
        return cls(unquote(path).strip("/"), parse_qsl("".join(query), keep_blank_values=True))

    @property
    def secrets(self) -> list[str]:
        return [value for key, value in self.pairs if _SECRET.fullmatch(key)]

    @property
    def station(self) -> str:
        return next((value for key, value in self.pairs if _STATION.fullmatch(key)), "")

    def fields(self) -> Mapping[str, str]:
        kept = [pair for pair in self.pairs if not (_SECRET.fullmatch(pair[0]) or _STATION.fullmatch(pair[0]))]
        if len(fields := dict(kept)) < len(set(kept)):
            raise Refusal(400, "a query with two values for one key")
        return fields


def hashed_key(pairs: Iterable[tuple[str, str]], token: str | None) -> dict[str, str]:
    """A field that tells stations apart by the hash of their key, if they send one that is not the listener's token."""
    keys = [value for key, value in pairs if _STATION_KEY.fullmatch(key) and value and value != token]
    return {"passkey": f"sha256-{hashlib.sha256(keys[0].encode(errors='replace')).hexdigest()}"} if keys else {}


def without_secrets(body: bytes, token: str | None = None) -> bytes:
    """A form less its passwords, which can be all digits, and with a station's key hashed. Any other body as it is."""
    if not _FORM.fullmatch(body):
        return body
    pairs = [pair.partition("=")[::2] for pair in body.strip().decode("latin-1").split("&") if pair]
    kept = [(key, value) for key, value in pairs if not _SECRET.fullmatch(key)]
    return "&".join(map("=".join, [*kept, *hashed_key(pairs, token).items()])).encode("latin-1")
