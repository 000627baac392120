"""The routes put together, and what a failure looks like."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import anyio.to_thread
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware

from iotcad.errors import IotcadError, UsageError
from iotcad.store.db.database import NotFound
from iotcad.store.queries.hub import NAME as HUB_LOG
from iotcad.web import api, downloads, guard, health, hub, login, monitoring, pages, render

WORKERS = 3  # requests served at once; the rest queue, so that visitors cannot crowd out detection


@asynccontextmanager
async def _few_workers(_: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = WORKERS
    yield


def create(folder: Path, rules: guard.Rules) -> FastAPI:
    app = FastAPI(
        title="iotcad",
        version="1",
        summary="Verdicts on a node's sensors: real events (EA) and faulty sensors (SDA).",
        docs_url=None,  # FastAPI's own pages fetch their code from the internet
        redoc_url=None,
        lifespan=_few_workers,
    )
    app.state.folder, app.state.rules = folder, rules
    of_node = [api.router, health.router, monitoring.router, health.pages, pages.router, downloads.router]
    own = [hub.router] if (folder / HUB_LOG).exists() else of_node
    for router in (*own, login.router):
        app.include_router(router)
    for failure in (IotcadError, HTTPException, RequestValidationError):
        app.add_exception_handler(failure, _failed)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(guard.Guard, rules=rules)
    return app


async def _failed(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, detail = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        status, detail = 422, "; ".join(f"{found['loc'][-1]}: {found['msg']}" for found in error.errors())
    else:
        status = 404 if isinstance(error, NotFound) else 422 if isinstance(error, UsageError) else 503
        detail = str(error)
    if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/api/"):
        return render.page(request, "error.html", status=status, code=status, detail=detail)
    return JSONResponse({"detail": detail}, status, getattr(error, "headers", None))
