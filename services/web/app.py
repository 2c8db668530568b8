"""The routes."""

from typing import Annotated, Any

from fastapi import FastAPI, Query, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

import streamer

from ..engine import Engine
from .metrics import Metrics

Limit = Annotated[int | None, Query(ge=1, le=1 << 31, description="Only so many, counted from the newest.")]
Offset = Annotated[int, Query(ge=0, le=1 << 31, description="Leave out so many of the newest.")]


def make_app(engine: Engine) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="gcxgc-streamer", version=streamer.__version__, docs_url=None, redoc_url=None)
    store, registry = engine.hub.store, CollectorRegistry()
    registry.register(Metrics(engine))

    @app.get("/healthz")
    def health() -> JSONResponse:
        """200 once the kernels are compiled and while every part works, otherwise 503."""
        failing = [loop.name for loop in engine.loops if not loop.healthy]
        status = "failing" if failing else "ok" if engine.is_ready else "starting"
        return JSONResponse({"status": status, "failing": failing}, 200 if status == "ok" else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/runs")
    def runs(instrument: str | None = None, limit: Limit = None, offset: Offset = 0) -> list[dict[str, Any]]:
        """Judged runs, oldest first, each as in its run.json."""
        return store.runs.reports(instrument, limit or -1, offset)

    @app.get("/api/alerts")
    def alerts(
        instrument: str | None = None, limit: Limit = None, offset: Offset = 0
    ) -> list[dict[str, Any]]:
        """Alerts, oldest first, those of running runs too."""
        return store.alerts.listed(instrument, limit or -1, offset)

    return app
