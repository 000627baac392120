"""Readings that are posted to a listener, or fetched from a URL."""

from contextlib import closing
from typing import Self
from urllib.parse import quote, urlsplit

from iotcad_drivers.http.listener import MAX_BODY, Listener
from pydantic import Field, field_validator, model_validator

from iotcad.ingest.driver import Driver, Duration, Listen, Many, Secret, Sink, serve_http


class Http(Driver):
    listen: Listen = Field("127.0.0.1:8751", validate_default=True)
    hosts: Many[str] = ()
    token: Secret | None = None
    url: str | None = None
    interval: Duration | None = Field(None, gt=0)
    timeout: Duration = Field(5.0, gt=0, le=30)

    @field_validator("url")
    @classmethod
    def _fetchable(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError("expected a URL that starts with http:// or https://")
            if parts.username is not None:
                raise ValueError("a password stays out of the URL: use token")
        return url

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.url and "listen" in self.model_fields_set:
            raise ValueError("a source either listens or fetches a url; make two sources for both")
        if not self.token and not self.listen.is_loopback:
            raise ValueError(f"other machines can reach {self.listen}, so it needs a token such as {{env: NAME}}")
        if self.url and "{token}" in self.url and not self.token:
            raise ValueError("the url has a place for {token}, but there is no token")
        return self

    def run(self, sink: Sink) -> None:
        if self.url:
            for _ in sink.every(self.interval):
                body = self._fetch(self.url)
                sink.connected()
                sink.message(body)
        else:
            serve_http(self.listen, Listener(self.listen, self.hosts, self.token, sink), sink)

    def _fetch(self, url: str) -> bytes:
        """Follows no redirect, which could carry the token to another host. Errors leave out the path and query."""
        import http.client  # imported here to save a listener the memory

        token = self.token.reveal() if self.token else ""
        parts = urlsplit(url.replace("{token}", quote(token, safe="")))
        headers = {"Authorization": f"Bearer {token}"} if token and "{token}" not in url else {}
        target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), safe="%/?&=:+,;@$!*'()[]~")
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        try:
            with closing(kind(parts.netloc, timeout=self.timeout)) as connection:
                connection.request("GET", target, headers=headers)
                with connection.getresponse() as response:
                    if response.status != 200:
                        raise ConnectionError(f"it answered with status {response.status}")
                    body = response.read(MAX_BODY + 1)
                    if response.length and len(body) <= MAX_BODY:
                        raise ConnectionError("the answer was cut short")
                    return body
        except OSError as error:
            raise ConnectionError(f"{parts.netloc}: {error.strerror or error}") from None
        except (http.client.HTTPException, ValueError) as error:
            raise ConnectionError(f"{parts.netloc}: the request failed ({type(error).__name__})") from None
