import pytest

from tests.support.processes import Processes


@pytest.fixture
def processes(tmp_path, monkeypatch):
    # A provider that a busy machine keeps from reconnecting in time would rightly lose its hire.
    patience = {"HEDGEBID_CONFIRM_TIMEOUT": "30", "HEDGEBID_ABSENCE_GRACE": "30"}
    with Processes(tmp_path, **patience) as started:
        monkeypatch.setenv("HEDGEBID_DIR", str(started.market))
        monkeypatch.delenv("HEDGEBID_URL", raising=False)
        yield started
