"""Flower's Grid without a network: the real messages go to ClientApps in this process. The benchmarks use it too."""

from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.supercore.task_identity import TaskIdentity

from iotcad.fleet.federated.wire import Unusable

FIRST_ID = 2**63  # Flower draws ids of 64 bits, and a short one would make the messages smaller


class DirectGrid:
    """Node `FIRST_ID + n` runs `apps[n]`. The replies of those in `silent` are held back."""

    def __init__(self, apps):
        TaskIdentity.run_id, TaskIdentity.task_id, TaskIdentity.node_id = FIRST_ID, FIRST_ID, SUPERLINK_NODE_ID
        self.apps, self.silent, self._replies = dict(enumerate(apps, FIRST_ID)), set(), {}

    def get_node_ids(self):
        return list(self.apps)

    def push_messages(self, messages):
        for message in messages:
            message.metadata.__dict__["_message_id"] = name = message.object_id
            node = message.metadata.dst_node_id
            try:
                self._replies[name] = self.apps[node](message, Context(FIRST_ID, node, {}, RecordDict(), {}))
            except Unusable as error:
                self._replies[name] = Message(Error(2, str(error)), reply_to=message)
        return [message.metadata.message_id for message in messages]

    def pull_messages(self, names):
        return [
            self._replies.pop(name) for name in names if self._replies[name].metadata.src_node_id not in self.silent
        ]
