"""docs/protocol.md and docs/asyncapi.json say what the models say."""

import json
import re
from typing import get_args

import jsonschema
import pytest

from hedgebid.tools.conformance.asyncapi import document
from hedgebid.tools.conformance.exam import CHECKS, name_of
from hedgebid_broker.protocol import features
from hedgebid_broker.protocol import messages as m
from hedgebid_marketplace.task.state import Work
from tests.support.outside import ROOT
from tests.tools.markets import rough

PAGE = (ROOT / "docs/protocol.md").read_text()
MODELS = {model.model_fields["kind"].default: model for model in get_args(m.AnyMessage)}


def rows(*headings):
    """The cells of every table whose first heading is one of these."""
    tables = [block.splitlines() for block in PAGE.split("\n\n") if block.startswith("| ")]
    cells = [[[cell.strip() for cell in line.split("|")[1:-1]] for line in each] for each in tables]
    return [
        dict(zip(table[0], row, strict=True), first=row[0])
        for table in cells
        if table[0][0] in headings
        for row in table[2:]
    ]


def words(text):
    return set(re.findall(r"`([\w?-]+)`", text))


def first_words(heading):
    return {word for row in rows(heading) for word in words(row["first"])}


def validator(kind):
    root = document()
    return jsonschema.Draft7Validator(root | root["components"]["messages"][kind]["payload"])


def test_the_asyncapi_document_is_current():
    stored = json.loads((ROOT / "docs/asyncapi.json").read_text())
    assert stored == document(), (
        "run python -m hedgebid.tools.conformance.asyncapi > docs/asyncapi.json"
    )


async def test_real_traffic_fits_its_channels_and_schemas():
    channels = {
        re.sub(r"{\w+}", "[^/]+", channel["address"]): channel["messages"]
        for channel in document()["channels"].values()
    }
    samples = {line["message"]["kind"]: line for line in (await rough(1, payloads=True))[1:]}
    assert len(samples) >= 20
    for kind, line in samples.items():
        [carried] = [
            kinds for topic, kinds in channels.items() if re.fullmatch(topic, line["topic"])
        ]
        assert kind in carried
        validator(kind).validate(line["message"])
    assert not validator("bid").is_valid(samples["bid"]["message"] | {"cost": -1})


@pytest.mark.parametrize("kind", MODELS)
def test_the_page_names_each_kind_and_its_tables_list_real_fields(kind):
    assert kind in words(PAGE)
    fields = MODELS[kind].model_fields
    for row in rows("Kind", "You get", "You send"):
        if row["first"] == f"`{kind}`":
            listed = words(row["Fields"])
            assert {name.removesuffix("?") for name in listed} <= fields.keys()
            assert {name for name, field in fields.items() if field.is_required()} <= listed


def test_the_page_lists_each_status_state_code_feature_and_check():
    assert set(get_args(m.Status)) <= words(PAGE)
    assert set(get_args(Work)) - words(PAGE) <= {
        "planned",
        "dropped",
        "running",
        "streaming",
        "answered",
    }
    codes = m.Refusal.model_fields["code"].description
    assert first_words("`code`") == set(re.findall(r"\w+", codes)) - {"or"}
    assert first_words("Feature") == set(features.OF_AUCTIONEER)
    assert first_words("Check") == set(map(name_of, CHECKS))


def test_the_pages_examples_are_valid_messages():
    examples = re.findall(r'{"v": ?1.*}', PAGE)
    assert len(examples) >= 7
    for example in examples:
        assert m.decode(example.encode()).model_fields_set == json.loads(example).keys()
