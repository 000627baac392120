"""Signals as flags that the loop reads between its turns. Light, so that they are caught from the very start."""

import signal


class Signals:
    def __init__(self) -> None:
        self.stop = self._reload = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._reload = True
        else:
            self.stop = True

    def take_reload(self) -> bool:
        if asked := self._reload:
            self._reload = False
        return asked
