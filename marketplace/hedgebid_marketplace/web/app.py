"""All of an auctioneer's routes as one application."""

from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.routing import Route
from starlette.types import ASGIApp

from hedgebid_marketplace.web.guard import Guard
from hedgebid_marketplace.web.problems import HttpProblem, answer


def build_app(routes: Sequence[Route], *, loopback: bool) -> ASGIApp:
    """With `loopback`, it answers only to loopback names in Host."""
    app = Starlette(routes=routes, exception_handlers={HttpProblem: answer, HTTPException: answer})
    app.router.redirect_slashes = False
    return Guard(app, loopback=loopback)
