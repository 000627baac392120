"""Training without a process of its own, for a caller that has nothing else to do meanwhile."""

import time

from iotcad.errors import IotcadError, TrainingError
from iotcad.service.training.job import Job, carry_out
from iotcad.service.training.on_request import Report
from iotcad.service.training.trainer import Trainer, TrainingOutcome
from iotcad.train.settings import Spread


class InProcess(Trainer):
    """Trains in the caller's own process, where Spark's driver has its session and a worker has its libraries."""

    def __init__(self, spread: Spread = map, report: Report = lambda fraction, stage: None) -> None:
        super().__init__()
        self._spread, self._report = spread, report

    def start(self, job: Job, deadline: float) -> None:
        """The deadline does not apply: it guards a daemon, and a job may rightly wait long for a busy cluster."""
        self._began = time.monotonic()
        try:
            folder = carry_out(job, self._report, self._spread)
            self._outcome = TrainingOutcome(self.seconds, str(folder))
        except (IotcadError, OSError) as error:
            self._outcome = TrainingOutcome(self.seconds, error=str(error), refused=isinstance(error, TrainingError))

    def poll(self, wait: float = 0.0) -> TrainingOutcome:
        return self._outcome
