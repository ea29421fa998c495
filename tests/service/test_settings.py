import pytest

from hedgebid_marketplace.settings import BadSettings, load_settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot read"),
        ("window = ", "not valid TOML"),
        ("windw = 1", "'windw': use window$"),
        ("colour = 1", "use database_url or window or"),
        ("window = -1", "window: Input should be greater than 0"),
        ("[skills.ocr]\nprior = 1", r"skills\.ocr\.prior"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, cause):
    if text:
        (tmp_path / "market.toml").write_text(text)
    with pytest.raises(BadSettings, match=cause):
        load_settings(tmp_path / "market.toml")


def test_variables_override_the_file_and_a_near_miss_is_noticed(tmp_path, monkeypatch, caplog):
    (tmp_path / "market.toml").write_text("window = 2\nmax_tasks = 5", encoding="utf-16")
    for name in "WINDOW", "REQUIRE_DEPOSIT", "KEEP_ALIVE", "TASK", "URL", "LOG_LEVEL":
        monkeypatch.setenv(f"HEDGEBID_{name}", "3")
    settings = load_settings(tmp_path / "market.toml")
    assert (settings.window, settings.max_tasks) == (3, 5)
    assert len(caplog.messages) == 2
    assert "HEDGEBID_REQUIRE_DEPOSITS" in caplog.text
    assert "HEDGEBID_KEEPALIVE" in caplog.text
