"""Others' text stays text in a log."""

import io
import logging
import sys

import pytest

from hedgebid_broker.logs import get_logger, log_to_stderr

HOSTILE = "\x1b]0;title\x07\x9b2J\r"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("own_process", [True, False])
def test_no_control_character_of_a_field_or_an_error_reaches_a_terminal(monkeypatch, own_process):
    terminal, logger = Terminal(), logging.getLogger("hedgebid")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(terminal)])
    monkeypatch.setattr(logger, "propagate", False)
    level = logger.level
    try:
        if own_process:
            log_to_stderr()
        error = ValueError(HOSTILE)
        error.__cause__ = OSError(HOSTILE)
        get_logger("provider").warning("failed", cause=HOSTILE, many=[HOSTILE], exc_info=error)
    finally:
        logger.setLevel(level)
    assert terminal.getvalue().count("]0;title") == 4
    assert not set("\x07\x9b\r") & set(terminal.getvalue())
