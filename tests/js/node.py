"""Runs pieces of JavaScript in Node, with the client imported."""

import json
import subprocess
from pathlib import Path

from tests.harness import require

CLIENT = Path(__file__).parents[2] / "clients" / "js" / "quatstream.js"
_PRELUDE = f"""
import assert from "node:assert/strict";
import {{ createInterface }} from "node:readline";
import {{ Client, QuatstreamError, decodeReply, encodeRequest }} from {json.dumps(CLIENT.as_uri())};
const reader = createInterface({{ input: process.stdin }});
const lines = reader[Symbol.asyncIterator]();
const hear = async () => JSON.parse((await lines.next()).value);
const say = (value) => console.log(JSON.stringify(value));
const hex = (values) => Buffer.from(values.buffer ?? values, values.byteOffset, values.byteLength).toString("hex");
const failure = (promise) => promise.then(() => assert.fail("it did not fail"), (error) => error);
const given = await hear();
"""


class Script:
    """The script finds the keyword arguments in `given`, and talks to the test with `say` and `hear`.

    It has to end by itself, so a socket or a timer that the client leaves behind fails the test.
    """

    def __init__(self, source, **given):
        node = require("node")
        has_socket = subprocess.run([node, "-e", "WebSocket"], capture_output=True).returncode == 0
        flags = [] if has_socket else ["--experimental-websocket"]
        self._process = subprocess.Popen(
            [node, *flags, "--input-type=module", "-e", f"{_PRELUDE}{source}\nprocess.stdin.destroy();"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.say(given)

    def say(self, value=None):
        print(json.dumps(value), file=self._process.stdin, flush=True)

    def hear(self):
        line = self._process.stdout.readline()
        assert line, "the script ended early; its standard error has the cause"
        return json.loads(line)

    def __enter__(self):
        return self

    def __exit__(self, kind, *exception):
        with self._process:
            try:
                assert kind is not None or self._process.wait(60) == 0
            finally:
                self._process.kill()


def run(source, **given):
    """What the script says."""
    with Script(source, **given) as script:
        return script.hear()
