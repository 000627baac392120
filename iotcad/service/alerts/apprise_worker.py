"""Sends one message. Reads a job from standard input, and answers in JSON: any problem, and the targets reached.

Apprise's log can quote the URL, so none of it is passed on: it only selects one of the sentences here.
"""

import json
import logging
import logging.handlers
import os
import re
import signal
import sys
from typing import Any, NoReturn

import apprise

CAUSES = {
    "certificate verify failed": "the receiver's certificate is not trusted",
    "connection refused": "the receiver refused the connection",
    "resolve|name or service not known|name resolution": "the receiver's name was not found",
    "unreachable|no route to host": "the receiver's network is unreachable",
    "timed out": "the receiver did not answer in time",
    r"authentication|\(53[045],": "the receiver refused the login",
    r"\[ssl|starttls": "the receiver does not speak TLS as the URL expects",
    "connection aborted|connection reset|unexpectedly closed": "the receiver dropped the connection",
}
# These chats read Markdown and @mentions even in what Apprise sends them as plain text.
CHATS = re.compile("discord|guilded|fluxer|mattermost|rocket|zulip|revolt|stoat", re.IGNORECASE)


def deliver(service: Any, title: str, body: str, level: str) -> str | None:
    if service.overflow_mode == apprise.OverflowMode.UPSTREAM:  # or a message too long would be refused for ever
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    if CHATS.search(str(service.service_name)):
        escape = service.resolve_format("text") == apprise.NotifyFormat.TEXT  # Apprise escapes what it converts
        title, body = (_inert(text, escape) for text in (title, body))
    heard = logging.handlers.BufferingHandler(capacity=10_000)
    log = logging.getLogger("apprise")
    log.setLevel(logging.DEBUG)
    log.addHandler(heard)
    try:
        sent = apprise.Apprise(service).notify(body, title, level, body_format="text")
    finally:
        log.removeHandler(heard)
    return None if sent else _cause(heard.buffer)


def _inert(text: str, escape: bool) -> str:
    """A zero-width space keeps an @mention from notifying anyone."""
    return (re.sub(r"[\\`*_~|\[\]<>]", r"\\\g<0>", text) if escape else text).replace("@", "@\u200b")


def _cause(records: list[logging.LogRecord]) -> str:
    lines = [record.getMessage() for record in records]
    trouble = "\n".join(line for line in lines if re.match(r"(?i).{0,40}(exception|error|fail)", line))
    if status := re.search(r"error=(\d{3})\b|\(([45]\d\d), b['\"]", trouble):
        return f"the receiver answered with status {status[1] or status[2]}"
    known = (cause for pattern, cause in CAUSES.items() if re.search(pattern, trouble, re.IGNORECASE))
    return next(known, "the receiver did not take the message; `apprise -vv -b test URL` tells more")


def read_url(url: str) -> Any:
    if re.search(r"[\s,]\w+://", url):
        raise ValueError("the secret holds more than one URL; give each a route of its own")
    asset = apprise.AppriseAsset(app_id="iotcad", app_desc="iotcad", async_mode=False)
    if (service := apprise.Apprise.instantiate(url, asset=asset)) is None:
        hint = "a plain webhook starts with json:// or jsons://" if url.startswith("http") else "see docs/alerts.md"
        raise ValueError(f"Apprise does not understand the URL; {hint}")
    return service


def track_targets(service: Any, reached: set[str]) -> None:
    """Skips the targets in `reached`, and adds those that take the message.

    Plugins ask and tell of each target through these two methods, but Apprise remembers only within one call.
    """
    is_delivered, mark_delivered, earlier = service.is_delivered, service.mark_delivered, frozenset(reached)

    def mark(key: object, per_message: bool = False) -> None:
        mark_delivered(key, per_message)
        if type(key) is not object:  # Apprise's own marker for a whole message
            reached.add(repr(key))

    service.is_delivered = lambda key, per_message=False: repr(key) in earlier or is_delivered(key, per_message)
    service.mark_delivered = mark


def main() -> None:
    job, answers = json.load(sys.stdin), os.dup(1)
    reached = set(job["reached"])
    os.dup2(2, 1)  # whatever a plugin prints is not the answer

    def answer(problem: str | None) -> NoReturn:
        os.write(answers, json.dumps([problem, sorted(reached)]).encode())
        os._exit(0)  # without waiting for a plugin's threads

    try:
        service = read_url(job["url"])
    except ValueError as error:
        answer(str(error))
    signal.signal(signal.SIGALRM, lambda *_: answer(f"the receiver did not answer within {job['timeout']:g} s"))
    signal.setitimer(signal.ITIMER_REAL, job["timeout"])
    if (targets := len(service) // (service.retry + 1)) > 1:
        track_targets(service, reached)
    if not re.search("[?&][cr]to=", job["url"]):  # Apprise's own 4 s would have a slow receiver told again and again
        share = job["timeout"] / targets if targets > 1 else job["timeout"] + 1  # one that hangs leaves the others time
        service.socket_connect_timeout = service.socket_read_timeout = share
    answer(job["message"] and deliver(service, **job["message"]))


if __name__ == "__main__":
    main()
