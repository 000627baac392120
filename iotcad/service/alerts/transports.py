"""Opens the sender that a route's config names, and tries routes out. A transport is loaded only if a route uses it."""

import time
from collections.abc import Mapping, Sequence

from iotcad.config import Config
from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import HubConfig
from iotcad.errors import UsageError
from iotcad.service.alerts.sender import POLL, Sender, Undelivered
from iotcad.store.records.outbox import Alert


def open_sender(alerts: AlertsConfig, name: str, trial: bool = False) -> Sender:
    """A `trial` may run beside the daemon, and leaves nothing behind at the receiver."""
    if alerts.routes[name].mqtt:
        from iotcad.service.alerts.by_mqtt import ByMqtt

        return ByMqtt(alerts, alerts.routes[name], trial)
    from iotcad.service.alerts.by_apprise import ByApprise

    return ByApprise(alerts, alerts.routes[name])


def check_secrets(config: Config | HubConfig) -> None:
    for name, route in config.alerts.routes.items():
        keys, secret = (("mqtt", "password"), route.mqtt.password) if route.mqtt else (("url",), route.url)
        if secret:
            with config.document.errors_at("alerts", "routes", name, *keys):
                secret.reveal()


def check(config: Config | HubConfig) -> None:
    """Also has Apprise read each URL, which takes half a second. Opens no connection."""
    check_secrets(config)
    routes = config.alerts.routes
    for name, problem in try_routes(config.alerts, {name: [] for name in routes if routes[name].url}).items():
        if problem:
            raise UsageError(f"{config.document.place(('alerts', 'routes', name, 'url'))}: {problem}")


def try_routes(alerts: AlertsConfig, batches: Mapping[str, Sequence[Alert]]) -> dict[str, str | None]:
    """One attempt on each of these routes, all at once and past the outbox. Gives each one's problem, if any."""
    senders = {name: open_sender(alerts, name, trial=True) for name in batches}
    problems: dict[str, str | None] = dict.fromkeys(batches)
    try:
        for name, sender in senders.items():
            sender.send(batches[name])
        for name, sender in senders.items():
            try:
                while not sender.done():
                    time.sleep(POLL)
            except Undelivered as error:
                problems[name] = str(error)
    finally:
        for sender in senders.values():
            sender.close()
    return problems
