"""The routes under /v1, which an OpenAI client takes for its own."""

from hedgebid.server.gateway.openai.routes import openai_routes

__all__ = ["openai_routes"]
