"""A webhook, a mail server and a subscriber to a broker, all on this machine."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jinja2
from aiosmtpd.controller import Controller
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from tests.ingest.rig import free_port
from tests.service.rig import wait_for

PASSWORD = "hunter2-s3cret"


class Webhook(ThreadingHTTPServer):
    """Each path is a receiver. It answers with `status`, but never on /hang. It also stands in for ntfy."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.status, self.attempts, self._taken, self.closed = 200, [], [], threading.Event()
        self.refused, self.hanging = set(), set()  # ntfy topics
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def url(self, path="hook"):
        return f"json://user:{PASSWORD}@127.0.0.1:{self.server_port}/{path}"

    def taken(self, path="hook"):
        return [payload for where, payload in self._taken if where.startswith(path)]

    def titles(self, path="hook"):
        return [payload["title"] for payload in self.taken(path)]

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, path, status = self.server, self.path.strip("/"), self.server.status
        payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        hook.attempts.append(path)
        status = 500 if payload.get("topic") in hook.refused else status
        if path == "hang" or payload.get("topic") in hook.hanging:
            hook.closed.wait()
            return
        if status == 200:
            hook._taken.append((path, payload))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(b"ok" if status == 200 else PASSWORD.encode())  # some receivers quote the request

    def log_message(self, *_):
        pass


class MailServer:
    def __init__(self):
        self.mails, self.down = [], False
        self._controller = Controller(self, "127.0.0.1", free_port(), server_hostname="localhost", ready_timeout=60)
        self._controller.start()
        self.url = f"mailto://127.0.0.1:{self._controller.port}?from=node@example.org&to=crew@example.org&mode=insecure"

    async def handle_DATA(self, server, session, envelope):
        if self.down:
            return "451 try again later"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def close(self):
        self._controller.stop()


class Subscriber:
    """Hears everything on a broker, with a session that outlasts a restart of it."""

    def __init__(self, port, name="subscriber"):
        self.heard, subscribed = [], []
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, message: self.heard.append((message.topic, message.payload.decode()))
        client.reconnect_delay_set(0.1, 0.1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: subscribed)

    def latest(self):
        return {topic: payload for topic, payload in dict(self.heard).items() if payload}

    def alerts(self):
        return [json.loads(payload) for topic, payload in self.heard if topic.endswith("/alerts")]

    def entities(self, platform="binary_sensor"):
        """As Home Assistant would show them: each one's name, and its state, unknown or unavailable."""
        latest, shown = self.latest(), {}
        for config in (json.loads(latest[topic]) for topic in latest if topic.startswith(f"homeassistant/{platform}/")):
            payload = json.loads(latest.get(config["state_topic"], "{}"))
            state = jinja2.Template(config["value_template"]).render(value_json=payload).replace("None", "unknown")
            shown[config["name"]] = state if latest.get(config["availability_topic"]) == "online" else "unavailable"
        return shown

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
