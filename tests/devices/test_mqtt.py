"""The bridge between topics of a real broker."""

import signal

import numpy as np
import pytest

from quatstream import Filter
from quatstream.bridge.inbox import MOST_TOPICS, Inbox
from quatstream.sources.devices.readings import Group, Reading
from tests.devices.phone import ROWS, message
from tests.devices.stand_ins import PATIENCE_S, Bridge, mosquitto, mqtt_client, plotjuggler, without_mqtt_5


def outputs(records):
    return [list(record["output"].values()) for record in records]


def test_each_topic_under_a_wildcard_has_a_filter_of_its_own(tmp_path, server):
    sent = {"in/a": ROWS[:20], "in/b": 100 + ROWS[20:40]}
    with mosquitto(tmp_path) as broker, mqtt_client(broker, "out") as (publish, receive):
        url = f"mqtt://127.0.0.1:{broker.port}"
        with (
            plotjuggler() as (udp, plotted),
            Bridge(tmp_path, server, f"{url}/in/+", "--to", f"{url}/out", "--to", udp) as bridge,
        ):
            bridge.says("Connected to", 2)
            for n in range(20):
                for topic, rows in sent.items():
                    publish(topic, rows[n].tolist())
            records, datagrams = receive(40), plotted(40)
            bridge.signal(signal.SIGHUP)
            assert bridge.process.wait(PATIENCE_S) == 0
    for topic, rows in sent.items():
        own = [record for record in records if record["topic"] == topic]
        assert np.array_equal(outputs(own), Filter(signal="vector").process(rows).output)
        assert [record["seq"] for record in own] == list(range(20))
        assert f'Filtered 20 samples of "{topic}"' in bridge.output
    apart = [datagram["/in/b"] for datagram in datagrams if "output" not in datagram]
    assert apart == [record for record in records if record["topic"] == "in/b"]


def test_phones_on_their_own_topics_get_their_results_on_their_own(tmp_path, server):
    with mosquitto(tmp_path) as broker, mqtt_client(broker, "out/b/clean") as (publish, receive):
        url = f"mqtt://127.0.0.1:{broker.port}"
        with Bridge(tmp_path, server, f"{url}/in/+", "--to", f"{url}/out/+/clean") as bridge:
            bridge.says("Connected to", 2)
            publish("in/a", message(5, device="a"))
            publish("in/b", message(0, device="b"))
            assert np.array_equal(outputs(receive(10)), Filter(signal="vector").process(ROWS[:10]).output)


def test_a_named_session_refuses_a_second_topic(tmp_path, server):
    id = server.create(signal="vector")
    with (
        mosquitto(tmp_path) as broker,
        mqtt_client(broker, "out") as (publish, _),
        Bridge(tmp_path, server, f"mqtt://127.0.0.1:{broker.port}/in/+", "--session", id) as bridge,
    ):
        bridge.says("Connected to")
        publish("in/a", [1, 2, 3])
        publish("in/b", [4, 5, 6])
        assert 'both "in/a" and "in/b" send' in bridge.failure()
    assert server.info(id)["metrics"]["samples"] == 1


async def test_topics_are_bounded_and_the_rest_counted():
    inbox = Inbox("a")
    for topic in [*range(MOST_TOPICS + 3), 0]:
        inbox.receive(lambda: {"a": Group("vector", [Reading((0, 0, 0), "xyz")])}, str(topic))
    assert (len(inbox), len(inbox.take(1000))) == (MOST_TOPICS + 1, MOST_TOPICS)
    assert inbox.losses == {"readings of further topics": 3}


def test_a_broker_that_denies_the_results_ends_the_bridge_with_its_reason(tmp_path, server):
    (tmp_path / "acl").write_text("topic readwrite in\ntopic read out\n")
    with (
        mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker,
        mqtt_client(broker, "out") as (publish, _),
    ):
        url = f"mqtt://127.0.0.1:{broker.port}"
        with Bridge(tmp_path, server, f"{url}/in", "--to", f"{url}/out") as bridge:
            bridge.says("Connected to", 2)
            publish("in", [1, 2, 3])
            assert "refused a result (Not authorized)" in bridge.failure()


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_without_mqtt_5_still_gets_every_result(tmp_path, server, answer):
    with (
        mosquitto(tmp_path) as broker,
        mqtt_client(broker, "out") as (publish, receive),
        without_mqtt_5(broker, answer) as port,
    ):
        url = f"mqtt://127.0.0.1:{port}"
        with Bridge(tmp_path, server, f"{url}/in", "--to", f"{url}/out") as bridge:
            bridge.says(f"Connected to 127.0.0.1:{port}/in.")
            publish("in", ROWS[:100].tolist())
            assert [record["seq"] for record in receive(100)] == list(range(100))
            assert bridge.stop() == 0
    assert "by MQTT 3" in bridge.output
