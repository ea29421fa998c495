"""Ready-made handlers that sell a command or an endpoint as a skill."""
