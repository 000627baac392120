"""Reads a request's body, whole or in chunks, plain or in gzip, up to a limit."""

import re
import zlib
from contextlib import suppress
from email.message import Message
from io import BufferedIOBase

from iotcad_drivers.http.refusal import Refusal

MAX_BODY = 1_048_576  # bytes, both before and after gzip


def read(headers: Message, stream: BufferedIOBase) -> bytes:
    if headers.get("Transfer-Encoding", "").lower() == "chunked":
        body = _chunks(stream)
    else:
        body = _exactly(stream, _size(headers.get("Content-Length", "0"), 10))
    encoding = headers.get("Content-Encoding", "identity").lower()
    if encoding not in ("identity", "gzip"):
        raise Refusal(415, "a Content-Encoding other than gzip")
    return _unzip(body) if body and encoding == "gzip" else body  # InfluxDB's clients name gzip also with no body


def _chunks(stream: BufferedIOBase) -> bytes:
    body = bytearray()
    while size := _size(stream.readline(100).split(b";")[0].decode("latin-1"), 16, len(body)):
        body += _exactly(stream, size + 2)[:-2]
    while stream.readline(100).strip():  # trailers
        pass
    return bytes(body)


def _size(text: str, base: int, already: int = 0) -> int:
    if not re.fullmatch("[0-9]{1,18}" if base == 10 else "[0-9a-fA-F]{1,16}", text.strip()):
        raise Refusal(400, "a body of unclear length")
    if already + int(text, base) > MAX_BODY:
        raise Refusal(413, f"a body of over {MAX_BODY} bytes")
    return int(text, base)


def _exactly(stream: BufferedIOBase, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise Refusal(400, "a body that was cut short")
    return data


def _unzip(body: bytes) -> bytes:
    unzip = zlib.decompressobj(wbits=31)
    with suppress(zlib.error):
        plain = unzip.decompress(body, MAX_BODY + 1)
        if len(plain) > MAX_BODY:
            raise Refusal(413, f"a body of over {MAX_BODY} bytes")
        if unzip.eof and not unzip.unused_data:
            return plain
    raise Refusal(400, "a body that is not gzip")
