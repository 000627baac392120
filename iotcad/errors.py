"""The errors that a user can act on. The command line prints them without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class IotcadError(Exception):
    """The work failed; the message names the cause and the place."""

    exit_status = 1


class UsageError(IotcadError):
    """A flag or the config is wrong."""

    exit_status = 2


class TrainingError(IotcadError):
    """The history gives no model that is fit to serve."""


@contextmanager
def closed_on_error(resource: Any) -> Iterator[None]:
    """Closes the resource if the block fails. If it succeeds, the caller keeps it open."""
    try:
        yield
    except BaseException:
        resource.close()
        raise
