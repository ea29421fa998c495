"""market.toml as people type and paste it."""

import pytest

from hedgebid_marketplace.settings import BadSettings, load_settings


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("window = 0,5", "1234.5"),
        ("window = .5", "a 0 before"),
        ("window = 30s", "bare number"),
        ("window =\xa00.5", "no-break space"),
        ("window: 0.5", "name = value"),
        ("window =", "Give it a value"),
        ("learn = False", "small letters"),
        ("learn = no", "true or false"),
        ("database_url = “sqlite:///secret.db”", "curly quotes"),
        ("database_url = sqlite:///secret.db", "Put text in quotes"),
        ('database_url = "sqlite:///C:\\secret\\m.db"', "twice"),
        ("// fast", "comment with #"),
        ("```toml", "Remove the lines"),
    ],
)
@pytest.mark.parametrize("end", ["", "\r\nmax_tasks = 5\r\n"])
def test_a_slip_is_named_with_its_remedy_and_never_quoted(tmp_path, line, advice, end):
    (path := tmp_path / "market.toml").write_bytes(f"retention_days = 1\n{line}{end}".encode())
    with pytest.raises(BadSettings) as raised:
        load_settings(path)
    assert advice in str(raised.value)
    assert "secret" not in str(raised.value)
