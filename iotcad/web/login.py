"""A browser trades the token for a cookie."""

import re
import time
from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request
from fastapi.responses import RedirectResponse, Response

from iotcad.web import guard, render

router = APIRouter(include_in_schema=False)

Next = Annotated[str, Query(alias="next")]


@router.get("/login")
def form(request: Request) -> Response:
    if request.app.state.rules.token is None:
        return RedirectResponse("/", 303)
    return render.page(request, "login.html", wrong=False)


@router.post("/login")
async def sign_in(request: Request, wanted: Next = "/") -> Response:
    rules: guard.Rules = request.app.state.rules
    given = parse_qs((await request.body()).decode(errors="replace")).get("token", [""])[0]
    if not rules.is_token(given):
        return render.page(request, "login.html", status=401, wrong=True)
    response = RedirectResponse(wanted if re.match(r"/\w", wanted) else "/", 303)  # never to another site
    session = rules.session(int(time.time()) + guard.SESSION_SECONDS)
    secure = request.url.scheme == "https"
    response.set_cookie(rules.cookie, session, guard.SESSION_SECONDS, secure=secure, httponly=True, samesite="lax")
    return response


@router.post("/logout")
def sign_out(request: Request) -> Response:
    """Takes the cookie from this browser."""
    response = RedirectResponse("/login", 303)
    response.delete_cookie(request.app.state.rules.cookie, httponly=True, samesite="lax")
    return response
