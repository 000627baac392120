"""The `web` section: where the dashboard and the API listen, and who may use them."""

from pydantic import model_validator

from iotcad.config.types import Address, Listen, Many, Secret, Section, Text


class WebConfig(Section):
    """The dashboard, the JSON API, /healthz and /metrics."""

    enabled: bool = True
    """Whether the daemon serves them."""
    listen: Listen = Address("127.0.0.1", 8750)
    """HOST:PORT. Any address but loopback needs a token."""
    token: Secret | None = None
    """What a browser signs in with, and a program sends as `Authorization: Bearer`. At least 16 characters."""
    hosts: Many[Text] = ()
    """The names by which it is reached, besides IP addresses, localhost and this machine's own. Needs a token."""

    @model_validator(mode="after")
    def _token_if_reachable(self) -> "WebConfig":
        if self.enabled and self.token is None and (self.hosts or not self.listen.is_loopback):
            reach = f"by the name {self.hosts[0]}" if self.hosts else f"on {self.listen}"
            raise ValueError(
                f"other machines can reach it {reach}, so it needs a token, such as token: {{env: IOTCAD_TOKEN}}"
            )
        return self
