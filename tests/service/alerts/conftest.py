from contextlib import closing

import pytest

from tests.drivers.devices import Broker
from tests.service.alerts.receivers import MailServer, Subscriber, Webhook


@pytest.fixture
def webhook():
    with closing(Webhook()) as webhook:
        yield webhook


@pytest.fixture
def mail():
    with closing(MailServer()) as mail:
        yield mail


@pytest.fixture
def broker(tmp_path, program):
    broker = Broker(program("mosquitto"), tmp_path)
    broker.lasting = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    broker.route = {"host": "127.0.0.1", "port": broker.port}
    yield broker
    broker.stop()


@pytest.fixture
def subscriber(broker):
    with closing(Subscriber(broker.start(broker.lasting).port)) as subscriber:
        yield subscriber


@pytest.fixture
def secret(tmp_path):
    """`secret(text)` puts it in a file, and gives what the config says in its place."""

    def keep(text):
        path = tmp_path / f"secret{len(list(tmp_path.glob('secret*')))}"
        path.write_text(f"{text}\n")
        return {"file": str(path)}

    return keep
