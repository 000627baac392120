"""A node's part in a round: a few local steps from the fleet's weights, and the resulting update."""

import numpy as np
from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp

from iotcad.fleet.federated import wire
from iotcad.fleet.federated.compression import Compressor
from iotcad.fleet.federated.dataset import SiteDataset
from iotcad.train.network import Network, network
from iotcad.train.shared import Shared

LOCAL_STEPS, BATCH = 2, 128  # in a round; and the examples in each


class FederatedClient:
    """Serves one run. `result` is set once the fleet's finished model has come."""

    def __init__(self, dataset: SiteDataset) -> None:
        self.rounds = 0
        self.result: Shared | None = None
        self._data, self._random = dataset, np.random.default_rng(0)
        self._compressor: Compressor | None = None
        self.app = ClientApp()
        self.app.train()(self._train)
        self.app.evaluate()(self._receive)

    def _train(self, message: Message, context: Context) -> Message:
        request = wire.unpack_request(message.content)
        net, weights = _network(request.shared), request.shared.weights
        if self._compressor is None or len(self._compressor.unsent) != len(weights):
            self._compressor = Compressor(len(weights))
        for _ in range(LOCAL_STEPS):
            drawn = self._random.integers(len(self._data.targets), size=BATCH)
            gradient = net.gradient(weights, self._data.windows[drawn], self._data.targets[drawn])
            if not np.isfinite(gradient).all():  # taken in, it would spoil every later round
                raise wire.Unusable("its gradient is not finite")
            weights = weights + np.float32(request.rate) * self._compressor.step(gradient)
        self.rounds += 1
        return Message(wire.pack_update(self._compressor.send(request.rho), len(weights)), reply_to=message)

    def _receive(self, message: Message, context: Context) -> Message:
        shared = wire.unpack_request(message.content).shared
        _network(shared)
        self.result = shared
        return Message(RecordDict(), reply_to=message)


def _network(shared: Shared) -> Network:
    net = network(shared.forecaster, 0)
    if shared.weights.shape != net.initial.shape:
        raise wire.Unusable("the weights do not fit this node's network; install the same iotcad on both")
    return net
