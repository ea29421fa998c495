from concurrent.futures import ThreadPoolExecutor

from tests.store.writing import renew


def test_a_lease_passes_only_once_its_holder_has_stopped_renewing(store, clock):
    first = renew(store, "one", wanted=["ocr"]).held["ocr"]
    clock.now += 2
    renew(store, "one", serving=["ocr"])
    clock.now += 2
    assert renew(store, "two", urgent=["ocr"]).foreign == {"ocr"}
    clock.now += 1
    assert renew(store, "two", wanted=["ocr"]).held["ocr"] > first
    assert renew(store, "one", serving=["ocr"], urgent=["ocr"]).held == {}


def test_a_restart_or_a_clean_stop_needs_no_wait(store):
    renew(store, "one", name="east", wanted=["ocr"])
    assert "ocr" in renew(store, "two", name="east", first=True, wanted=["ocr"]).held
    store.leases.resign("two")
    assert "ocr" in renew(store, "three", name="west", wanted=["ocr"]).held
    assert store.leases.holders() == {"ocr": "west"}


def test_racing_auctioneers_never_share_a_skill(store):
    skills = [f"skill{n}" for n in range(20)]
    with ThreadPoolExecutor(4) as threads:
        held = threads.map(lambda holder: renew(store, holder, urgent=skills).held, "abcd")
        assert sorted(skill for own in held for skill in own) == sorted(skills)


def test_skills_are_spread(store):
    renew(store, "two")
    held = {"one": {}, "two": {}}
    for holder in ["one", "two"] * 3:
        held[holder] = renew(store, holder, serving=held[holder], wanted="abcdef").held
    assert [len(own) for own in held.values()] == [3, 3]


def test_epochs_rise_even_if_the_clock_falls(store, clock):
    first = renew(store, "one", wanted=["ocr"]).held["ocr"]
    clock.now -= 1000
    assert renew(store, "one", wanted=["ocr"]).held["ocr"] == first + 1
