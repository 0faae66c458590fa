"""`POST /v1/analysis`. The body is parsed and analysed in another process, so streams never wait for it."""

import asyncio
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response

from quatstream.analysis import Analysis
from quatstream.analysis.request import AnalysisRequest
from quatstream.analysis.worker import Worker
from quatstream.protocol.errors import QuatstreamError

MAX_PENDING = 8
"""Analyses running or waiting. Each holds its body in memory."""

_EXAMPLES = {
    "covariance": {
        "summary": "From a covariance",
        "value": {
            "algorithm": "rc-wl-iqlms",
            "step_size": 0.02,
            "noise_variance": 0.00025,
            "covariance": [[1, 0.2, 0, 0], [0.2, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0.5, 1]],
        },
    },
    "samples": {
        "summary": "From samples of a 3D signal",
        "value": {"taps": 1, "samples": [[n % 3 - 1, n % 5 - 2, n * n % 7 - 2] for n in range(32)]},
    },
}

_worker = Worker()
_queue = ThreadPoolExecutor(1, thread_name_prefix="analysis")
_places = threading.BoundedSemaphore(MAX_PENDING)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    try:
        yield
    finally:
        await asyncio.to_thread(_worker.close)


def _request_body() -> dict[str, Any]:
    """The one nested model, `Gradient`, reaches the components through the response."""
    schema = AnalysisRequest.model_json_schema(ref_template="#/components/schemas/{model}")
    del schema["$defs"]
    return {"required": True, "content": {"application/json": {"schema": schema, "examples": _EXAMPLES}}}


router = APIRouter(lifespan=_lifespan)


@router.post(
    "/v1/analysis",
    summary="Step bounds and predicted learning curves",
    tags=["analysis"],
    response_model=Analysis,
    openapi_extra={"requestBody": _request_body()},
)
async def analyze(request: Request) -> Response:
    """For a filter with a numeric `step_size`, from its regressor's covariance or from samples."""
    body = await request.body()
    if not _places.acquire(blocking=False):
        raise QuatstreamError(
            f"{MAX_PENDING} analyses are already under way or waiting; try again in a few seconds",
            "at_capacity",
        )
    job = _queue.submit(_worker.analyze, body)
    job.add_done_callback(lambda _: _places.release())
    return Response(await asyncio.wrap_future(job), media_type="application/json")
