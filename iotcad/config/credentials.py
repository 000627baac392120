"""Tells when a secret or a certificate has changed although the config that names it has not."""

import hashlib
from collections.abc import Iterator

from pydantic import BaseModel

from iotcad.config.broker import Broker
from iotcad.config.types import Secret
from iotcad.errors import UsageError


def fingerprint(section: BaseModel) -> bytes | None:
    """A hash of the secrets and certificates that a section names, at any depth. None if one cannot be read."""
    try:
        return hashlib.sha256(repr(list(_contents(section))).encode()).digest()
    except (UsageError, OSError):
        return None


def _contents(value: object) -> Iterator[str | bytes]:
    if isinstance(value, Secret):
        yield value.reveal()
    if isinstance(value, Broker):
        yield from (path.read_bytes() for path in value.certificates)
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _contents(each)
