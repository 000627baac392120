class Refusal(Exception):
    """A request of which nothing is stored. The reason is one of a few fixed texts."""

    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason
