"""The operator's console: its files, and the data behind it, which needs the token."""

import asyncio
import re
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from hedgebid_marketplace.learning import SkillLearner
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.rollups import SPANS
from hedgebid_marketplace.web.acting import action_route
from hedgebid_marketplace.web.curves import Curves
from hedgebid_marketplace.web.endpoint import Token
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.guard import CHALLENGE, bearer
from hedgebid_marketplace.web.overview import overview
from hedgebid_marketplace.web.problems import HttpProblem
from hedgebid_marketplace.web.reading import Reader

_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "txt": "text/plain",
}
_LEARNER_WITHIN = 10
_MOST_CHARACTERS = 200


class Page:
    """Make it on the auctioneer's event loop. Its routes run on the HTTP server's.

    `token` opens it, and `admin` lets it act. Without `admin` it only reads.
    """

    def __init__(self, auctioneer: Auctioneer, token: Token, admin: Token | None) -> None:
        self._auctioneer = auctioneer
        self._market_loop = asyncio.get_running_loop()
        self._token, self._admin = token, admin
        self._reader = Reader()
        self._files = {
            file.name: file.read_bytes() for file in files(__package__).joinpath("static").iterdir()
        }
        facts, curves = Facts(auctioneer.store), Curves(auctioneer.store, self._ask_learner)
        self._views: dict[str, Callable[[Mapping[str, str]], Any]] = {
            "market": lambda _: (
                facts.market() | {"trouble": auctioneer.trouble, "acts": bool(admin)}
            ),
            "overview": lambda asked: overview(
                auctioneer.store, _span(asked), asked.get("skill", "")
            ),
            "actions": lambda asked: facts.actions(before=_number(asked, "before")),
            "tasks": lambda asked: facts.tasks(
                text=asked.get("text", ""),
                skill=asked.get("skill", ""),
                status=asked.get("status", ""),
                before=asked.get("before", ""),
                since=_number(asked, "since"),
                until=_number(asked, "until"),
            ),
            "task": lambda asked: facts.task(asked.get("key", "")),
            "providers": lambda asked: facts.providers(asked.get("skill", "")),
            "curves": lambda asked: curves.of(asked.get("skill", "")),
            "skills": lambda _: facts.skills(),
            "ledger": lambda asked: facts.ledger(
                account=asked.get("account", ""), before=_number(asked, "before")
            ),
        }

    def routes(self) -> list[Route]:
        """The console, its files, its data and its actions."""
        return [
            Route("/", self._shell),
            Route("/page/{name}", self._file),
            Route("/page/data/{view}", self._data),
            action_route(self._auctioneer.store.actions, self._admin, self._acted),
        ]

    def close(self) -> None:
        """Stop reading the store."""
        self._reader.close()

    def _acted(self) -> None:
        self._reader.forget()
        self._market_loop.call_soon_threadsafe(self._hurry)

    def _hurry(self) -> None:
        if not self._auctioneer.trouble:
            self._auctioneer.hurry()

    async def _shell(self, request: Request) -> Response:
        # The same empty page either way: it may hold the token from earlier, or will ask for it.
        shell = self._files["index.html"]
        if self._token.matches(request.query_params.get("token", "")):
            return Response(shell, media_type="text/html")
        return Response(shell, 401, CHALLENGE, "text/html")

    async def _file(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in self._files:
            raise HttpProblem(404, "no_route", "the console has no such file: reload it")
        return Response(self._files[name], media_type=_TYPES.get(name.rpartition(".")[2]))

    async def _data(self, request: Request) -> Response:
        if not self._token.matches(bearer(request.headers)):
            detail = "this needs the operator's token: open the link that the auctioneer printed"
            raise HttpProblem(401, "unauthorized", detail, CHALLENGE)
        name, asked = request.path_params["view"], dict(request.query_params)
        if name not in self._views:
            raise HttpProblem(404, "no_route", "the console has no such view: reload it")
        if any(len(text) > _MOST_CHARACTERS or not text.isprintable() for text in asked.values()):
            detail = f"a search may have up to {_MOST_CHARACTERS} printable characters"
            raise HttpProblem(400, "malformed", detail)
        try:
            data = await self._reader.read(
                (name, *sorted(asked.items())),
                lambda: to_json(self._views[name](asked), inf_nan_mode="null"),
            )
        except StoreError as error:
            raise HttpProblem(503, "unavailable", str(error)) from None
        except TimeoutError:
            raise HttpProblem(503, "unavailable", "the auctioneer is too busy to answer") from None
        return Response(data, media_type="application/json")

    def _ask_learner(self, skill: str, read: Callable[[SkillLearner], object]) -> object:
        if self._auctioneer.trouble:
            return None
        reading = self._auctioneer.read_learner(skill, read)
        return asyncio.run_coroutine_threadsafe(reading, self._market_loop).result(_LEARNER_WITHIN)


def _number(asked: Mapping[str, str], name: str) -> int | None:
    text = asked.get(name)
    if text and not re.fullmatch(r"[0-9]{1,18}", text):
        raise HttpProblem(400, "malformed", f"`{name}` must be a whole number")
    return int(text) if text else None


def _span(asked: Mapping[str, str]) -> str:
    if (span := asked.get("span", "hour")) not in SPANS:
        raise HttpProblem(400, "malformed", f"`span` must be one of {', '.join(SPANS)}")
    return span
