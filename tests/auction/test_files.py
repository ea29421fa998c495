import json

import pytest

from hedgebid.auction import Market
from hedgebid_marketplace.offline.market_files import MAX_BYTES, MarketFileError, read_markets
from tests.auction.markets import PRIORS, exponential, market_of, provider, random_market

TEXT = """\
{"value": 4, "deadline": 1, "providers": [
  {"id": "café", "bid": 0.1,
   "cost_prior": {"kind": "uniform", "low": 0, "high": 1},
   "duration": {"kind": "exponential", "rate": 1}},
  {"id": "b", "bid": 0.3,
   "cost_prior": {"kind": "beta", "a": 2, "b": 2, "high": 1},
   "duration": {"kind": "discrete", "times": [0.25, 2], "probabilities": [0.5, 0.4]}}]}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "market.json").write_bytes(text.encode(encoding))
        return read_markets(tmp_path / "market.json")

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_as_people_save_them(read, encoding, line_end):
    expected = Market.model_validate_json(TEXT)
    assert read(TEXT.replace("\n", line_end), encoding) == [(1, expected)]


def test_every_kind_survives_a_file_of_several_lines(read):
    markets = [
        Market.model_validate(
            random_market(classes, 30, priors=[*PRIORS.values()], classes=classes)
        )
        for classes in (0, 2)
    ]
    text = "\n\n".join(market.model_dump_json() for market in markets)
    assert read(text) == [(1, markets[0]), (3, markets[1])]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"rate": 1', '"rate": -1', "line 4: provider 'café', field 'duration.rate': it must be"),
        ('"rate": 1', '"rat": 1', "line 4: provider 'café', field 'duration.rat': there is no"),
        ('"bid": 0.3', '"bid": "0.3"', "line 5: provider 'b', field 'bid': it should be a valid"),
        ('"bid": 0.3', '"bid": NaN', "line 5: provider 'b', field 'bid'"),
        ('"bid": 0.3', '"bid": true', "line 5: provider 'b', field 'bid'"),
        ('"bid": 0.3', '"bid": 0.3, "bid": 0', "provider 'b', field 'bid': it is given twice"),
        ('"bid": 0.3,', "", "line 5: provider 'b', field 'bid': it is missing"),
        ('"bid": 0.3', '"bid": 0,3', "line 5, column 24: this is not valid JSON"),
        ('"id": "b"', '"id": "café"', "line 5: provider 'café', field 'id': another provider"),
        ('"bid": 0.3', '"bid": 0,3', "Write numbers like 1234.5"),
        ('"bid": 0.3', '"bid": .3', "Write a 0 before"),
        ('"bid": 0.3', '"bid": $0.3', "Write the bare number"),
        ('"bid"', "“bid”", "curly quotes"),
        ('"rate": 1', '"rate": 1,', "Remove the comma after the last item"),
        ('"bid": 0.3,', '"bid": 0.3, // cheap', "JSON has no comments"),
        (
            '"value": 4',
            '"value": 4, "value_curve": [[1, 0.5], [2, 0.7]]',
            "point 2, [2, 0.7], rises",
        ),
        ('"value": 4', '"value": 4, "value_curve": [[1, 1], [2]]', "point 2, [2], must be a pair"),
        ('"value": 4', '"value": 4, "value_curve": [1, 0.5]', "point 1, 1, must be a pair"),
        ('"id": "b"', '"id": 7', "line 5: provider number 2, field 'id'"),
        ('"beta"', '"Beta"', "line 6: provider 'b', field 'cost_prior.kind': 'Beta' is not one"),
        ('"low": 0', '"low": 2', "line 3: provider 'café', field 'cost_prior': high must not"),
        ("0.5, 0.4", "0.5, 0.6", "line 7: provider 'b', field 'duration': probabilities add up"),
        ("0.25, 2", "0.25, -2", "line 7: provider 'b', field 'duration.times[1]'"),
        ('"value": 4', '"value": 1' + "0" * 5000, "line 1: field 'value'"),
        ('"value": 4', '"classes": [0], "value": 4', "at least one weight in classes"),
        (
            '{"kind": "exponential", "rate": 1}',
            json.dumps([exponential(1), exponential(2)]),
            "line 4: provider 'café', field 'duration': there are 2 durations",
        ),
        (
            '{"kind": "exponential", "rate": 1}',
            json.dumps([exponential(1), exponential(0)]),
            "line 4: provider 'café', field 'duration[1].rate'",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_field_is_named_with_its_line_and_provider(read, old, new, message):
    with pytest.raises(MarketFileError) as raised:
        read(TEXT.replace(old, new))
    assert message in str(raised.value)


def test_lines_are_counted_through_earlier_markets(read):
    with pytest.raises(MarketFileError, match="line 12: provider 'b'"):
        read(TEXT + TEXT.replace("0.3", "-1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        (f"[{TEXT}]", "expected a market"),
        (TEXT[:-4], "not valid JSON"),
        ("[" * 100_000, "deeper than the limit of 32"),
        (json.dumps(market_of(*[{}] * 10_001)), "the limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_market_is_refused(read, text, message):
    with pytest.raises(MarketFileError, match=message):
        read(text)


def test_brackets_in_a_name_are_not_nesting(read):
    name = '"[' * 40
    [(_, market)] = read(json.dumps(market_of(provider(name, 0, exponential(1)))))
    assert market.providers[0].id == name


def test_a_file_that_is_missing_too_large_or_in_a_code_page(read, tmp_path):
    with pytest.raises(MarketFileError, match=r"line 2.*Save the file as UTF-8"):
        read(TEXT, "cp1252")
    with pytest.raises(MarketFileError, match="cannot read"):
        read_markets(tmp_path / "large")
    with (tmp_path / "large").open("wb") as large:
        large.truncate(MAX_BYTES + 1)
    with pytest.raises(MarketFileError, match="limit of 64 MiB"):
        read_markets(tmp_path / "large")


def places(node):
    for step in node if isinstance(node, dict) else range(len(node)):
        yield node, step
        if isinstance(node[step], dict | list):
            yield from places(node[step])


@pytest.mark.parametrize("wrong", [None, "x", -1, [], [[]], [1], {}, {"0": 1}], ids=json.dumps)
def test_any_wrong_value_anywhere_is_read_or_refused_with_its_line(read, wrong):
    market, refused = json.loads(TEXT) | {"value_curve": [[1, 0.5]], "classes": [1]}, 0
    for node, step in list(places(market)):
        right, node[step] = node[step], wrong
        try:
            read(json.dumps(market))
        except MarketFileError as error:
            refused += "line 1: " in str(error)
        node[step] = right
    assert refused > 25
