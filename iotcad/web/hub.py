"""A hub's dashboard, which takes the place of a node's pages."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, ConfigDict, Field

from iotcad.store.queries import hub
from iotcad.store.records.verdicts import MAX_CATEGORY, MAX_ID
from iotcad.web import api, pages, render, schemas, sorting
from iotcad.web.filters import Words

PAGE = 12  # incidents, and verdicts
MOMENTS = 1000  # over which the withheld share is taken
ONGOING = 3  # moments after its last, and SLACK seconds, for which an incident is shown as going on
SLACK = 5.0

router = APIRouter(include_in_schema=False)
router.get("/static/{name}")(pages.static)


class Naming(BaseModel):
    model_config = ConfigDict(extra="forbid")

    label: str | None = Field(min_length=1, max_length=MAX_CATEGORY, pattern=r"\S")


@router.get("/")
def fleet(request: Request, before: Annotated[int | None, Query(ge=0, le=MAX_ID)] = None, sort: Words = "") -> Response:
    folder, now = request.app.state.folder, time.time()
    with hub.read(folder) as db:
        status, found = hub.status(db, folder), hub.incidents(db, PAGE + 1, before)
        since = now - ONGOING * hub.moment_length(db) - SLACK
        counted, uploaded = hub.traffic(db, MOMENTS)
        values: dict[str, Any] = {"verdicts": hub.verdicts(db, PAGE), "before": before}
        values |= {"nodes": sorting.by_column(hub.nodes(db), sort, sorting.NODE_COLUMNS), "sort": sort}
        ongoing = [it for it in hub.incidents(db, PAGE) if it["ended_at"] > since and it["label"] != hub.NORMAL]
    values |= {"incidents": found[:PAGE], "older": len(found) > PAGE, "counted": counted, "uploaded": uploaded}
    return render.page(request, "hub.html", hub=status, now=now, ongoing=ongoing, **values)


@router.get("/incidents")
@router.get("/incidents/{number}")
def incident(number: int | None = None) -> Response:
    """Where the links in alerts lead."""
    return RedirectResponse("/" if number is None else f"/#incident-{number}")


@router.post("/api/v1/incidents/{number}/label", response_model=schemas.OutcomeJson)
def label(request: Request, response: Response, number: Annotated[int, Path(ge=0, le=MAX_ID)], naming: Naming) -> Any:
    outcome = hub.label(request.app.state.folder, number, naming.label, api.ANSWER_SECONDS)
    if outcome.refused:
        raise HTTPException(404, outcome.message)
    response.status_code = 200 if outcome.done else 202
    return outcome


@router.api_route("/healthz", methods=["GET", "HEAD"])
def health(request: Request, response: Response) -> Any:
    with hub.read(request.app.state.folder) as db:
        running = hub.status(db, request.app.state.folder)["running"]
    response.status_code = 200 if running else 503
    return {"state": "watching" if running else "stalled"}
