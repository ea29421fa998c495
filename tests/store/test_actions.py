"""Operators' actions, as lease renewals deliver them to a cluster."""

import pytest

from hedgebid_marketplace.store.actions import ActionRefused
from hedgebid_marketplace.web.facts import Facts
from tests.store.writing import Writer, renew


def test_an_order_goes_to_its_skills_auctioneer_until_one_has_carried_it_out(store, clock):
    east = Writer(store, "east")
    east.commit(east.admission("alice:t"))
    order = store.actions.cancel("alice:t", who="root", why="wrong file")
    assert renew(store, "west").orders == []
    expected = [(order, "cancel", "ocr", "alice:t", None, "wrong file")]
    assert renew(store, "east", serving=["ocr"]).orders == expected
    clock.now += 10  # east dies first
    assert renew(store, "west").orders == expected
    assert not store.actions.is_done(order)
    assert renew(store, "west", serving=["ocr"], done=(order,)).orders == []
    (told,) = Facts(store).actions()["actions"]
    assert (told["who"], told["at"], told["state"]) == ("root", clock.now - 10, "done")


def test_an_order_for_a_skill_that_nobody_serves_is_taken_up(store):
    store.actions.suspend("idle", "a", 60, who="root")
    store.actions.lift("idle", "a", who="root")
    state = renew(store, "east")
    assert ([order.kind for order in state.orders], list(state.held)) == (
        ["suspend", "lift"],
        ["idle"],
    )


def test_every_auctioneer_hears_of_pauses(store):
    for what in {"skill": "ocr"}, {"provider": "a"}, {"skill": "zip", "provider": "a"}:
        store.actions.pause(**what, who="root")
    store.actions.pause(skill="zip", provider="b", who="root")
    for holder in "east", "west":
        state = renew(store, holder)
        assert state.paused_skills == {"ocr"}
        assert state.paused_providers == {("", "a"), ("zip", "a"), ("zip", "b")}
    with pytest.raises(ActionRefused, match="paused for every skill"):
        store.actions.resume(skill="ocr", provider="a", who="root")
    store.actions.resume(provider="a", who="root")
    store.actions.resume(skill="ocr", who="root")
    state = renew(store, "east")
    assert (state.paused_skills, state.paused_providers) == (set(), {("zip", "b")})


def test_an_action_that_makes_no_sense_is_refused_and_not_recorded(store):
    actions = store.actions
    Writer(store).run_task("alice:t")
    actions.pause(skill="ocr", who="root")
    for act, cause in (
        (lambda: actions.cancel("alice:t", who="root"), "already ended as completed"),
        (lambda: actions.cancel("alice:u", who="root"), "no task"),
        (lambda: actions.pause(skill="ocr", who="root"), "paused already"),
        (lambda: actions.pause(who="root"), "name a skill"),
        (lambda: actions.pause(skill="a/b", who="root"), "the skill"),
        (lambda: actions.resume(skill="zip", who="root"), "not paused"),
        (lambda: actions.resume(skill="ocr", who="root", why="\x1b[2J"), "printable"),
        (lambda: actions.suspend("ocr", "a", float("nan"), who="root"), "at most a year"),
    ):
        with pytest.raises((ActionRefused, ValueError), match=cause):
            act()
    assert len(Facts(store).actions()["actions"]) == 1
    assert renew(store, "one").paused_skills == {"ocr"}
