"""A Redis that can fail over."""

import contextlib
from pathlib import Path

from tests.harness import Redis, Wire, wait_for


class RedisPair:
    """A primary and its replica. `wire()` gives an address that follows the primary, as a managed service's does."""

    def __init__(self, folder):
        quick = "--repl-diskless-sync-delay", 0
        self.primary, self.replica = (Redis(Path(folder, name), *quick) for name in "ab")
        self._stack, self._wires = contextlib.ExitStack(), []

    def wire(self):
        self._wires.append(self._stack.enter_context(Wire(self.primary.port)))
        return self._wires[-1]

    def follow(self):
        """Returns once the replica has all that the primary has."""
        self.replica.client.replicaof("127.0.0.1", self.primary.port)
        wait_for(lambda: self.replica.client.info("replication")["master_link_status"] == "up")
        wait_for(lambda: self.primary.client.pipeline(False).incr("mark").wait(1, 200).execute()[1])

    def lag(self):
        """From now on the replica gets nothing."""
        self.replica.client.replicaof("NO", "ONE")

    def promote(self):
        """New connections go to what was the replica. The old primary is left as it is."""
        self.lag()
        self.primary, self.replica = self.replica, self.primary
        for wire in self._wires:
            wire.target = self.primary.port

    def fail_over(self):
        """Kill the primary, promote the replica, and bring the other back behind it."""
        self.primary.kill()
        self.promote()
        self.replica.start()
        self.follow()

    def __enter__(self):
        for node in (self.primary, self.replica):
            self._stack.enter_context(node)
        self.follow()
        return self

    def __exit__(self, *exception):
        self._stack.close()
