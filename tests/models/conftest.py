import contextlib
import itertools
import re
import socket

import openai
import pytest

from hedgebid import NoMarket
from hedgebid_agents.handlers.openai.endpoints import Endpoint
from hedgebid_agents.handlers.openai.providers import provider_for
from hedgebid_agents.handlers.openai.upstream import new_client
from tests.models.upstream import Upstream
from tests.support.processes import PATIENCE, eventually
from tests.web.market import LiveMarket

SETTINGS = """
[skills."house/model-1.5"]
exclude = ["house-0"]
"""


class Models(LiveMarket):
    """A real market, fake endpoints, and the official client with only its URL and key changed."""

    def start(self):
        self.processes.market.mkdir(mode=0o700, exist_ok=True)
        (self.processes.market / "market.toml").write_text(SETTINGS)
        super().start()
        self.upstream = self._enter(Upstream())
        self._client = self._enter(self.portal.call(_made, new_client))
        self.key = self.account("app")
        self.client = self.enter_context(self.client_with(self.key))
        return self

    def client_with(self, key):
        return openai.OpenAI(base_url=f"{self.url}/v1", api_key=key, timeout=PATIENCE)

    def sell(self, name, skill, behaviour="good", *, price=1.0, **fields):
        """Output costs four times as much as the prompt."""
        given = {"url": self.upstream.url(behaviour, name), "model": "m", "skill": skill}
        given |= {"input_price": price, "output_price": 4 * price}
        login = {"url": self.broker, "password": self.accounts.enrol(name, "provider").password}
        provider = provider_for(name, Endpoint(**given | fields), self._client, **login)
        self.run(provider)

    def run(self, provider):
        def logged_in():
            # The broker takes a moment to learn of a new account.
            with contextlib.suppress(NoMarket):
                return self._enter(provider)

        eventually(logged_in)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.http.base_url.port), PATIENCE)

    def settled(self, task):
        """A task's final account."""

        def final():
            answer = self.http.get(f"/tasks/{task}", auth=tuple(self.key.split(":"))).json()
            return answer["settled"] and answer

        return eventually(final)

    def _enter(self, manager):
        return self.enter_context(self.portal.wrap_async_context_manager(manager))


async def _made(make):
    return make()


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    with Models(tmp_path_factory.mktemp("models")) as models:
        yield models.start()
        assert "Traceback" not in models.up.output


_numbers = itertools.count()


@pytest.fixture
def skill(request):
    """A name that no other test uses."""
    return f"{re.sub(r'[^a-z]+', '-', request.node.name)[5:25]}{next(_numbers)}"
