"""Results to a broker. They wait, up to a bound, until it has said whether it takes them."""

import threading
import time
from itertools import cycle
from queue import SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.results import Record, encode
from quatstream.bridge.transports.mqtt.broker import Broker
from quatstream.bridge.transports.mqtt.topics import fill, overlap
from quatstream.protocol.errors import InputError
from quatstream.sources.notes import quoted

_MOST_UNSENT = 20_000
_MOST_IN_FLIGHT = 20
"""Unless the broker asks for fewer, which paho does not heed."""
_CLOSE_S = 5
_REDIAL_S = 0.5
_FOR_GOOD = ("Not authorized", "Topic name invalid")


class MqttOutlet(Broker):
    def __init__(self, url: str, source: Broker | None = None) -> None:
        super().__init__(url)
        if self.wildcards and not (source and source.wildcards == self.wildcards):
            raise InputError(
                "a topic to publish on may hold only the same wildcards as SOURCE, as in/+ and out/+ do"
            )
        if source and source.address == self.address and overlap(source.topic, self.topic):
            raise InputError(
                "the results would come back as input; give --to a topic that SOURCE does not match"
            )
        self._pattern = source.topic if source else ""
        self._waiting: SimpleQueue[tuple[str, bytes] | None] = SimpleQueue()
        self._queued = self._answered = self._taken = 0
        self._room: threading.Semaphore | None = None
        """For results in flight. None until the broker has first accepted a connection."""
        self._dialled = threading.Event()
        self._publisher = threading.Thread(target=self._publish, daemon=True)

    def open(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._publisher.start()

    def send(self, topic: str, record: Record) -> None:
        if self._queued - self._answered >= _MOST_UNSENT:
            return self._lose(1)
        self._queued += 1
        return self._waiting.put((fill(self.topic, self._pattern, topic), encode(record)))

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSE_S
        while self._answered < self._queued and not self._leaving and time.monotonic() < deadline:
            time.sleep(0.02)
        self._leaving = True
        self._dialled.set()
        self._waiting.put(None)
        if self._room:
            self._room.release()
        self._publisher.join()
        self._lose(self._queued - self._answered)
        if self._queued and not self._taken:
            self._refused("took none of the results; check its address, and what this user may write")

    def _publish(self) -> None:
        """Only in MQTT 5 can a broker say that it refuses a result. An older one turns that version away."""
        for version in cycle((MQTTv5, MQTTv311)):
            self._dialled.clear()
            if self._leaving:
                return
            client = self._dial(version)
            self._dialled.wait()
            while self._room and not self._leaving and (result := self._waiting.get()):
                self._room.acquire()
                try:
                    client.publish(*result, qos=1)
                except ValueError as error:
                    self._refused(f"cannot take the topic {quoted(result[0])} ({error}); change --to")
            self._hang_up(client)
            time.sleep(0 if self._leaving else _REDIAL_S)

    def _connected(self, client: Client, properties: Properties) -> None:
        client.on_publish = self._on_publish
        self._link.up(
            "" if client.protocol == MQTTv5 else " by MQTT 3, in which a refused result goes unreported"
        )
        if self._room is None:
            self._room = threading.Semaphore(
                min(getattr(properties, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT)
            )
        self._dialled.set()

    def _on_disconnect(self, client: Client, data: Any, flags: Any, reason: ReasonCode, _: Any) -> None:
        if self._room or client.protocol != MQTTv5:
            super()._on_disconnect(client, data, flags, reason, _)
        self._dialled.set()

    def _on_publish(self, client: Client, data: Any, id: int, reason: ReasonCode, _: Any) -> None:
        if reason.is_failure:
            self._inbox.lose(f"results refused by {self.name}", why=reason)
        if str(reason) in _FOR_GOOD:
            self._refused(f"refused a result ({reason}); check what this user may write")
        self._taken += not reason.is_failure
        self._answered += 1
        if self._room:
            self._room.release()

    def _lose(self, count: int) -> None:
        self._inbox.lose(
            f"results not published to {self.name}", count, "the broker did not take them in time"
        )
