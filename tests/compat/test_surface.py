"""Nothing that a program could name in the release is gone."""

from tests.compat.release import FIXTURES
from tests.compat.surface import broken, facts

RELEASED = set((FIXTURES / "surface.txt").read_text().splitlines())


def test_every_public_name_argument_flag_setting_and_field_remains():
    assert broken(RELEASED, set(facts())) == []


def test_a_lost_flag_and_a_new_required_argument_are_found():
    changed = RELEASED - {"hedgebid up --port"} | {"needs hedgebid.Provider.skill: tags"}
    changed |= {"hedgebid.Step", "needs hedgebid.Step: skill"}
    assert broken(RELEASED, changed) == [
        "gone: hedgebid up --port",
        "new: needs hedgebid.Provider.skill: tags",
    ]
