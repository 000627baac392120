"""Cuts a stream into lines, in bounded memory."""

MAX_LINE = 65_536  # bytes


class Lines:
    """A line counts only once it has ended, however long the pause inside it."""

    def __init__(self) -> None:
        self.partial = b""
        self._skipping = False

    def feed(self, chunk: bytes) -> list[bytes | None]:
        """The lines that this chunk completes, with one None in the place of each that is too long."""
        *ended, rest = chunk.replace(b"\r", b"\n").split(b"\n")
        if not (rest or self.partial or self._skipping) and len(chunk) <= MAX_LINE:  # only whole lines, as is usual
            return [*filter(None, ended)]
        if ended:
            ended[0] = b"" if self._skipping else self.partial + ended[0]
            self.partial, self._skipping = b"", False
        lines = [line if len(line) <= MAX_LINE else None for line in ended if line]
        if not self._skipping:
            self.partial += rest
            if len(self.partial) > MAX_LINE:
                self.partial, self._skipping = b"", True
                lines.append(None)
        return lines
