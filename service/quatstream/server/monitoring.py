"""Prometheus metrics. Frames only add to plain integers, which are read here at each scrape."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from quatstream.server.context import Context


class _Figures(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        sessions = self._context.sessions
        table, checkpoints = sessions.table, sessions.table.checkpoints
        for name, meaning, count in (
            ("samples", "Samples in accepted frames", sessions.samples),
            ("frames", "Accepted frames", sessions.frames),
            ("checkpoints", "Sessions written to the store", checkpoints.sessions_written),
            ("checkpoint_bytes", "Bytes written to the store", checkpoints.bytes_written),
            ("checkpoint_seconds", "Time spent writing to the store", checkpoints.seconds),
            ("store_failures", "Failed calls to the store", checkpoints.failures),
            ("fenced_writes", "Writes refused because the session had a newer owner", checkpoints.fenced),
        ):
            yield CounterMetricFamily(f"quatstream_{name}", meaning, count)
        unsaved = sum(resident.session.next_seq - resident.durable for resident in table.residents.values())
        for name, meaning, level in (
            ("sessions", "Sessions in memory", len(table.residents)),
            ("state_bytes", "Their state and kept results", table.bytes_used),
            ("unsaved_samples", "Samples not yet durable", unsaved),
            ("store_up", "Whether the store takes writes", int(checkpoints.failure is None)),
        ):
            yield GaugeMetricFamily(f"quatstream_{name}", meaning, level)
        connections = GaugeMetricFamily("quatstream_connections", "Open WebSockets", labels=["kind"])
        for kind in ("stream", "watch"):
            connections.add_metric([kind], self._context.connections[kind])
        refusals = CounterMetricFamily("quatstream_errors", "Refused calls and frames", labels=["code"])
        for code, count in self._context.refusals.items():
            refusals.add_metric([code], count)
        yield from (connections, refusals)


def make_registry(context: Context) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Figures(context))
    ProcessCollector(registry=registry)
    return registry
