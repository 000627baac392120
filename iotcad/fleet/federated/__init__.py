"""Federated training of one forecaster on Flower (Liu et al., IEEE Internet of Things Journal, 2021)."""

import os

# Flower reads these as it is imported, and the processes started from here inherit them.
os.environ.update(
    FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1", FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1"
)
# Flower's parts also talk to each other on loopback, with secrets that no proxy should see.
os.environ["no_proxy"] = os.environ.get("no_proxy", os.environ.get("NO_PROXY", "")) + ",127.0.0.1"
