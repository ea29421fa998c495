"""Messages on their way in: checked, routed to their task, and admitted."""
