"""The life of a service, a node's daemon or a hub: turns of its loop, reloads, and what systemd is told."""

import logging
from collections.abc import Callable

from iotcad.errors import IotcadError
from iotcad.service.daemon.signals import Signals
from iotcad.service.daemon.systemd import Notifier

log = logging.getLogger(__name__)


def run_until_stopped(
    signals: Signals, notifier: Notifier, turn: Callable[[], None], reload: Callable[[], None]
) -> None:
    """`turn` also does the waiting between two turns."""
    while not signals.stop:
        if signals.take_reload():
            notifier.reloading()
            reload()
            notifier.ready()
        turn()
        notifier.alive()


def refuse_edit(error: IotcadError) -> str:
    """Logs why an edited config is not applied, and returns that as a warning for the status."""
    warning = f"the edited config was refused, and the running one stays in force: {error}"
    log.error("%s", warning)
    return warning
