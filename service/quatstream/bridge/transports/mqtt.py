"""The bridge's MQTT source and outlet. paho reconnects by itself, on a thread of its own."""

import asyncio
import os
import secrets
import time
from collections import Counter
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from quatstream.bridge.inbox import MOST_MESSAGE_BYTES, Inbox
from quatstream.bridge.telling import Link
from quatstream.protocol.errors import InputError
from quatstream.sources.devices.payloads import MqttPayloads

_MOST_UNSENT = 20_000
_KEEPALIVE_S = 15
_CLOSE_S = 5


class _Broker:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url, allow_fragments=False)  # "#" is MQTT's wildcard.
        secure = parts.scheme == "mqtts"
        self.topic = unquote(parts.path[1:] + (f"?{parts.query}" if parts.query else ""))
        if not (parts.hostname and self.topic and self.topic.isprintable()):
            raise InputError("an MQTT URL must look like mqtt://HOST:PORT/TOPIC")
        parts.hostname.encode("idna")  # Refuses a malformed name here, and not on paho's thread.
        self.address = parts.hostname, parts.port or (8883 if secure else 1883)
        self.name = "{}:{}/{}".format(*self.address, self.topic)
        self._link = Link(self.name)
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"quatstream{secrets.token_hex(6)}")
        if parts.username:
            password = unquote(parts.password or "") or os.environ.get("QUATSTREAM_MQTT_PASSWORD")
            client.username_pw_set(unquote(parts.username), password)
        if secure:
            client.tls_set()
        client.reconnect_delay_set(1, 4)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail = lambda *_: self._link.down("check its address" + secure * " and certificate")

    def open(self, inbox: Inbox) -> None:
        self._inbox, self._leaving = inbox, False
        self._client.connect_async(*self.address, keepalive=_KEEPALIVE_S)
        self._client.loop_start()

    def close(self) -> None:
        self._leaving = True
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if not reason.is_failure:
            self._connected()
        elif reason != "Server unavailable":
            self._refused(f"refused the connection ({reason}); check USER:PASSWORD@ in its URL")

    def _connected(self) -> None:
        self._link.up()

    def _refused(self, what: str) -> None:
        self._leaving = True
        self._inbox.close(InputError(f"the broker at {self.name} {what}"))

    def _on_disconnect(self, *_: Any) -> None:
        if not self._leaving:
            self._link.down("the connection was lost")


class MqttSource(_Broker):
    def __init__(self, url: str, field: str | None) -> None:
        super().__init__(url)
        levels = self.topic.split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and {"#", "+"} & set(level) for level in levels):
            raise InputError("in an MQTT topic, + stands for one whole level and # for the last ones")
        self._payloads = MqttPayloads(field)
        self._client.on_subscribe, self._client.on_message = self._on_subscribe, self._on_message

    def hears(self, outlet: "MqttOutlet") -> bool:
        return outlet.address == self.address and topic_matches_sub(self.topic, outlet.topic)

    async def feed(self, inbox: Inbox) -> None:
        self.open(inbox)
        try:
            await inbox.ended.wait()
        finally:
            await asyncio.to_thread(self.close)

    def _connected(self) -> None:
        self._client.subscribe(self.topic, qos=1)

    def _on_subscribe(self, client: Client, data: Any, id: int, reasons: list[ReasonCode], _: Any) -> None:
        if reasons[0].is_failure:
            self._refused("refused the subscription; check what this user may read")
        else:
            self._link.up()

    def _on_message(self, client: Client, data: Any, message: MQTTMessage) -> None:
        if message.retain:
            self._inbox.lose("retained messages", why="they are old, and would come again on each reconnect")
        elif len(message.payload) > MOST_MESSAGE_BYTES:
            self._inbox.lose("unreadable messages", why=f"it is over {MOST_MESSAGE_BYTES} bytes")
        else:
            left_out: Counter[str] = Counter()
            self._inbox.receive(lambda: self._payloads.parse(bytes(message.payload), left_out))
            for what, count in left_out.items():
                self._inbox.lose(what, count)


class MqttOutlet(_Broker):
    """Results wait, up to a bound, until the broker has acknowledged them."""

    def __init__(self, url: str) -> None:
        super().__init__(url)
        if {"#", "+"} & set(self.topic):
            raise InputError("a topic to publish on cannot hold the wildcards + and #")
        self._queued = self._acknowledged = 0
        self._client.max_queued_messages_set(_MOST_UNSENT)
        self._client.on_publish = self._on_publish

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1

    def send(self, record: bytes) -> None:
        if self._client.publish(self.topic, record, qos=1).rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._lose(1)
        else:
            self._queued += 1

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSE_S
        while self._acknowledged < self._queued and not self._leaving and time.monotonic() < deadline:
            time.sleep(0.02)
        super().close()
        self._lose(self._queued - self._acknowledged)

    def _lose(self, count: int) -> None:
        self._inbox.lose(f"results not published to {self.name}", count, "the broker is away or too slow")
