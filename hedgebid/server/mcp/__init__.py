"""The MCP server that offers each skill as a tool. It needs the extra `mcp`."""
