"""The config as the daemon needs it, checked whole before anything is changed."""

from pathlib import Path

from iotcad.config import Config, load
from iotcad.errors import UsageError
from iotcad.ingest import plugins
from iotcad.service.alerts.sender import check_secrets


def load_for_daemon(path: Path | None) -> Config:
    config = load(path)
    if not config.sources:  # as after a failed save; applying it would end every open verdict
        raise UsageError(f"{path}: it has no sources, so there is nothing to watch")
    plugins.build_all(config)
    check_secrets(config)
    config.check_uplink()
    return config
