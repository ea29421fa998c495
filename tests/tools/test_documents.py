"""docs/protocol.md and docs/asyncapi.json say what the models say."""

import json
import re
from typing import get_args

import jsonschema

from hedgebid.tools.conformance.asyncapi import document
from hedgebid_broker.protocol import features
from hedgebid_broker.protocol import messages as m
from hedgebid_marketplace.task.state import Work
from tests.support.outside import ROOT
from tests.tools.markets import rough

PAGE = (ROOT / "docs/protocol.md").read_text()
MODELS = {model.model_fields["kind"].default: model for model in get_args(m.AnyMessage)}


def words(text):
    return set(re.findall(r"`([\w?-]+)`", text))


def listed_under(heading):
    """The words that open the items of a section's list."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n#")[0]
    return words(" ".join(re.findall(r"(?m)^- ([^:]+):", section)))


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


def test_the_page_names_each_kind_status_state_code_and_feature():
    assert MODELS.keys() - words(PAGE) == set()
    assert set(get_args(m.Status)) <= words(PAGE)
    assert set(get_args(Work)) - words(PAGE) <= {
        "planned",
        "dropped",
        "running",
        "streaming",
        "answered",
    }
    codes = m.Refusal.model_fields["code"].description
    assert listed_under("Refusals") == set(re.findall(r"\w+", codes)) - {"or"}
    assert listed_under("Features") == set(features.OF_AUCTIONEER)


def test_the_pages_examples_are_valid_messages():
    examples = re.findall(r'{"v": ?1.*}', PAGE)
    assert len(examples) >= 7
    for example in examples:
        assert m.decode(example.encode()).model_fields_set == json.loads(example).keys()
