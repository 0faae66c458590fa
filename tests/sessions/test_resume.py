"""Ordering and resume, with no sockets: the server's `Session` against the client's `Ledger`."""

from collections import deque

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from quatstream import Filter
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.frames import Frame, decode_request
from quatstream.protocol.limits import Limits
from quatstream.sessions import records
from quatstream.sessions.session import Session, SessionFilter
from quatstream_client.ledger import Ledger
from tests.signals import same_bits, tones

CONFIG = {"signal": "vector", "taps": 2}
SIGNAL = tones(3000)
LIMITS = Limits(max_unacked_samples=30, max_unacked_frames=4)


def new_session():
    return Session("s", "u", SessionFilter(**CONFIG), 0, 0)


class Delivery(RuleBasedStateMachine):
    """Frames and replies wait on a wire that can be cut, between a client and a server that can crash."""

    def __init__(self):
        super().__init__()
        self.session, self.unbroken = new_session(), Filter(**CONFIG)
        self.expected, self.delivered = np.empty((3, 0, 3)), np.empty((3, 0, 3))
        self.frames, self.replies = deque(), deque()
        self.checkpoint()
        self.ledger = Ledger(self.hello())

    def hello(self):
        return {"next_seq": self.session.next_seq, "durable": self.durable, "limits": LIMITS.model_dump()}

    @rule(count=st.integers(1, 20))
    def produce(self, count):
        rows = SIGNAL[self.ledger.next_seq :][:count]
        self.ledger.add(count, rows.tobytes())
        self.expected = np.concatenate([self.expected, self.unbroken.process(rows)], axis=1)
        self.send()

    def send(self):
        self.frames.extend(iter(self.ledger.next_to_send, None))

    @precondition(lambda self: self.frames)
    @rule()
    def serve(self):
        frame, _ = decode_request(self.frames.popleft(), self.session.filter.config.row_format, 100)
        self.replies.append((*self.session.apply(frame, LIMITS), self.durable))

    @precondition(lambda self: self.replies)
    @rule()
    def receive(self):
        seq, rows, durable = self.replies.popleft()
        if self.ledger.answered(durable):
            assert seq == self.delivered.shape[1]
            self.delivered = np.concatenate([self.delivered, rows], axis=1)
        self.send()

    @rule()
    def checkpoint(self):
        self.stored, self.durable = records.encode(self.session).body, self.session.next_seq

    @rule(crash=st.booleans())
    def reconnect(self, crash):
        if crash:
            self.session = records.decode("s", self.stored)
        self.frames.clear()
        self.replies.clear()
        self.ledger.resume(self.hello())
        self.send()

    def drain(self):
        while self.ledger.waiting:
            self.serve() if self.frames else self.receive()

    @rule(adapt=st.booleans())
    def patch(self, adapt):
        self.drain()
        for f in (self.session.filter, self.unbroken):
            f.update(adapt=adapt)
        self.checkpoint()

    @invariant()
    def rows_are_those_of_an_unbroken_run(self):
        assert same_bits(self.delivered, self.expected[:, : self.delivered.shape[1]])
        assert self.session.filter.metrics["samples"] == self.session.next_seq
        assert len(self.session.held) <= LIMITS.max_unacked_frames

    def teardown(self):
        self.drain()
        assert same_bits(self.delivered, self.expected)
        self.ledger.stored(self.session.next_seq)
        assert self.ledger.kept_bytes == 0


TestDelivery = Delivery.TestCase
TestDelivery.settings = settings(derandomize=True, deadline=None, max_examples=150, stateful_step_count=60)


def send(session, start, stop, ack=0):
    rows = SIGNAL[start:stop]
    return session.apply(Frame(rows, rows, start, ack), LIMITS)


def test_repeated_frame_is_not_applied_twice_however_it_is_cut():
    session, expected = new_session(), np.array(Filter(**CONFIG).process(SIGNAL[:25]))
    for start, stop in ((0, 10), (10, 20), (0, 10), (3, 14), (12, 25), (20, 20)):
        seq, rows = send(session, start, stop)
        assert seq == start
        assert same_bits(rows, expected[:, start:stop])
    assert session.filter.metrics["samples"] == session.next_seq == 25


def test_a_gap_names_the_expected_index():
    session = new_session()
    send(session, 0, 10)
    with pytest.raises(QuatstreamError) as refusal:
        send(session, 11, 20)
    assert (refusal.value.code, refusal.value.extra, session.next_seq) == (
        "sequence_gap",
        {"expected": 10},
        10,
    )


def test_an_acknowledged_repeat_gets_no_rows_and_a_stranger_gets_an_error():
    session = new_session()
    send(session, 0, 10)
    send(session, 10, 20, ack=10)
    assert send(session, 0, 10, ack=10)[1].shape[1] == 0
    with pytest.raises(QuatstreamError) as refusal:
        send(session, 0, 10)
    assert (refusal.value.code, session.next_seq) == ("results_gone", 20)


def test_kept_results_are_bounded_and_cost_nothing_without_seq():
    session = new_session()
    empty = session.nbytes
    for start in range(0, 400, 20):
        send(session, start, start + 20)
    assert [seq for seq, _ in session.held] == [380]
    session.apply(Frame(SIGNAL[:5], SIGNAL[:5]), LIMITS)
    assert (session.held, session.nbytes) == ([], empty)


def test_a_server_that_lost_durable_samples_is_reported():
    limits = LIMITS.model_dump()
    ledger = Ledger({"next_seq": 100, "durable": 100, "limits": limits})
    with pytest.raises(QuatstreamError, match="back at sample 60") as refusal:
        ledger.resume({"next_seq": 60, "durable": 60, "limits": limits})
    assert refusal.value.code == "data_lost"
