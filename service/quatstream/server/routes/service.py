"""Routes about the server itself: algorithms, probes and Prometheus."""

from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from quatstream.filters.algorithms import ALGORITHMS, REGRESSOR_EQUATIONS
from quatstream.filters.compiler import pool
from quatstream.protocol.errors import QuatstreamError
from quatstream.server.context import Server

router = APIRouter(tags=["service"])


@router.get("/v1/algorithms")
async def list_algorithms() -> dict[str, list[dict[str, Any]]]:
    """`cost` is real multiplications a sample, for N = taps x inputs."""
    return {
        "algorithms": [
            {
                "name": rule.name,
                "title": rule.title,
                "regressor": rule.regressor,
                "gradient": {"g": rule.g, "h": rule.h} if rule.has_gradient else None,
                "equations": [
                    REGRESSOR_EQUATIONS[rule.regressor],
                    "estimate = W^T x" if rule.matrix_weights else "estimate = w^H u",
                    "e = d - estimate",
                    rule.update,
                ],
                "cost": rule.cost,
            }
            for rule in ALGORITHMS.values()
        ]
    }


@router.get("/healthz")
async def alive() -> dict[str, Any]:
    """The process is serving. While it compiles its kernels, `compiling` has how many are `done` of the `total`."""
    progress = pool.progress()
    return {"status": "ok"} | ({"compiling": progress._asdict()} if progress else {})


@router.get("/readyz")
async def ready(server: Server) -> dict[str, str]:
    """The kernels are warm and the store takes writes."""
    server.sessions.table.checkpoints.require_store()
    if progress := pool.progress():
        raise QuatstreamError(
            f"the kernels are being compiled for this CPU, and {progress.done} of {progress.total} are done; "
            "meanwhile a request waits for those that it needs",
            "unavailable",
        )
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def prometheus_metrics(request: Request) -> Response:
    return Response(request.app.state.monitor.scrape(), media_type=CONTENT_TYPE_LATEST)
