"""A real node with made-up updates: `python -m tests.fleet.federated.rogue steady|nan|die PORT CA KEY`."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from flwr.app import Message, RecordDict
from flwr.clientapp import ClientApp

from iotcad.config.types import Address
from iotcad.errors import IotcadError
from iotcad.fleet.federated import supernode, wire
from iotcad.fleet.federated.compression import Update, top_count

behaviour, port, ca, key = sys.argv[1:]
app, results = ClientApp(), []


@app.train()
def train(message, context):
    if behaviour == "die" and message.metadata.group_id != "1":
        Path(key).with_suffix(".dead").write_text(str(context.node_id))
        os.kill(os.getpid(), signal.SIGKILL)  # like a power cut
    request = wire.unpack_request(message.content)
    size = len(request.shared.weights)
    places = np.arange(size - top_count(size, request.rho), size)
    update = Update(places, np.full(len(places), {"nan": np.nan, "steady": 1.0}.get(behaviour, 0.0)))
    return Message(wire.pack_update(update, size), reply_to=message)


@app.evaluate()
def receive(message, context):
    results.append(message)
    return Message(RecordDict(), reply_to=message)


try:
    credentials = supernode.NodeCredentials.read(Path(ca), Path(key))
    supernode.take_part(app, Address("127.0.0.1", int(port)), credentials, lambda: results, 60, print)
except IotcadError as error:
    sys.exit(str(error))
