"""The bridge as a process, and what it talks to, all on loopback."""

import json
import queue
import select
import socket
import socketserver
import sys
import threading
from contextlib import contextmanager, suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from websockets.sync.server import serve

from tests.harness import Process, free_port, require, wait_for

PATIENCE_S = 60


class Bridge(Process):
    def __init__(self, folder, server, *arguments, env=None):
        command = [sys.executable, "-m", "quatstream", "bridge", "--server", server.url, *arguments]
        super().__init__(command, None, folder / f"bridge-{free_port()}.log", env)

    def __enter__(self):
        return self.start(wait=False)

    def says(self, text, times=1):
        wait_for(lambda: self.process.poll() is not None or self.output.count(text) >= times, PATIENCE_S)
        assert self.output.count(text) >= times, self.output

    def failure(self):
        assert self.process.wait(PATIENCE_S) == 1, self.output
        assert "Traceback" not in self.output
        return self.output


@contextmanager
def device(port):
    """A WebSocket server. Gives a function that waits for the next connection to it."""
    connections, accepted, done = queue.Queue(), [], threading.Event()

    def hold(connection):
        accepted.append(connection)
        connections.put(connection)
        done.wait()

    with serve(hold, "127.0.0.1", port) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield lambda: connections.get(timeout=PATIENCE_S)
        finally:
            done.set()
            for connection in accepted:
                connection.close()


@contextmanager
def plotjuggler():
    """Gives its URL, and a function that receives so many objects."""
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(PATIENCE_S)
        url = f"udp://127.0.0.1:{port.getsockname()[1]}"
        yield url, lambda count: [json.loads(port.recv(65536)) for _ in range(count)]


def mosquitto(folder, settings="allow_anonymous true"):
    port = free_port()
    conf = folder / f"mosquitto-{port}.conf"
    # Started by root, it would otherwise become a user who cannot read the test's folder.
    conf.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
    return Process([require("mosquitto"), "-c", conf], port, conf.with_suffix(".log"))


@contextmanager
def without_mqtt_5(broker, answer):
    """A port for the broker, at which a connection in MQTT 5 gets `answer` and is closed."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            if b"MQTT\x05" in (first := self.request.recv(1000)):
                return self.request.sendall(answer)
            with socket.create_connection(("127.0.0.1", broker.port)) as far, suppress(OSError):
                far.sendall(first)
                other = {self.request: far, far: self.request}
                while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)
            return None

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as front:
        threading.Thread(target=front.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield front.server_address[1]
        finally:
            front.shutdown()


@contextmanager
def mqtt_client(broker, topic):
    """Gives a function that publishes, and one that receives so many objects from `topic`."""
    received, subscribed = queue.Queue(), threading.Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda client, data, message: received.put(json.loads(message.payload))
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe(topic, qos=1)
    client.loop_start()

    def publish(to, content, retain=False):
        text = content if isinstance(content, str) else json.dumps(content)
        client.publish(to, text, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    try:
        assert subscribed.wait(PATIENCE_S)
        yield publish, lambda count: [received.get(timeout=PATIENCE_S) for _ in range(count)]
    finally:
        client.disconnect()
        client.loop_stop()
