"""How to reach an MQTT broker: the keys that the mqtt driver, alert routes, the uplink and the hub share."""

import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from iotcad.config.types import FilePath, Secret, Section, matching
from iotcad.errors import UsageError

if TYPE_CHECKING:
    from paho.mqtt.client import Client

Host = Annotated[str, matching(r"[\w.-]+|[\w.]*(:[\w.]*){2,}", "expected a name or an address, with no port")]
Topic = Annotated[str, matching(r"(?!\$)[^+#]{0,199}[^+#/]", "expected a topic with no + or #, and no / at its end")]


class Broker(Section):
    host: Host = "localhost"
    port: int | None = Field(default=None, gt=0, lt=65536)
    protocol: Literal["5", "3.1.1"] = "5"
    username: str | None = None
    password: Secret | None = None
    tls: bool = False
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("a key_file needs a cert_file")
        return self

    @property
    def secure(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.secure else 1883)

    @property
    def certificates(self) -> list[Path]:
        return [path for path in (self.ca_file, self.cert_file, self.key_file) if path]

    def sign_in(self, client: "Client") -> None:
        """Gives a client the login and the certificates."""
        if self.username:
            client.username_pw_set(self.username, self.password.reveal() if self.password else None)
        if self.secure:
            client.tls_set_context(self._tls())

    def check(self) -> None:
        """Reads the password and the certificates, and opens no connection."""
        if self.password:
            self.password.reveal()
        if self.secure:
            self._tls()

    def _tls(self) -> ssl.SSLContext:
        files = self.certificates
        for path in files:
            if not path.is_file():  # OpenSSL's own error does not say which
                raise UsageError(f"there is no file {path}")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.ca_file:  # strict, as from Python 3.13, refuses an authority made with openssl's defaults
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise UsageError(f"cannot use {', '.join(map(str, files))} for TLS: {error.strerror}") from None
        return context
