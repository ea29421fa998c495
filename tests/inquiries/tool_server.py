"""An MCP server, written with the official SDK, for `provide --mcp` to sell."""

import asyncio
import os
import sys
from pathlib import Path

from mcp.server import MCPServer
from mcp.server.mcpserver import Context
from mcp.server.mcpserver.exceptions import ToolError

server = MCPServer("tools")


@server.tool()
async def add(a: int, b: int, ctx: Context) -> int:
    """Add two numbers."""
    await ctx.report_progress(1, 2, "carrying")
    await asyncio.sleep(0.05)
    return a + b


@server.tool(name="text.shout")
def shout(text: str) -> str:
    if text == "die":
        os._exit(1)
    if not text:
        raise ToolError("there is nothing to shout")
    return text.upper() + os.environ.get("HEDGEBID_PASSWORD", "")


@server.tool()
async def wait(note: str) -> str:
    try:
        Path(note).write_text("started")
        await asyncio.Future()
    finally:
        Path(note).write_text("cancelled")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        server.run("streamable-http", host="127.0.0.1", port=int(sys.argv[1]))
    else:
        server.run()
