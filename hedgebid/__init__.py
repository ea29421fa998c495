"""Outsource a task with a deadline to unreliable providers."""
