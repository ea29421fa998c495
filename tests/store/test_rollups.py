"""The overview, against the same figures worked out from the tasks."""

import math
import random
from dataclasses import replace

import pytest
from sqlalchemy import text

from hedgebid_marketplace.store.rollups import SPANS
from hedgebid_marketplace.store.tally import Tally
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.overview import overview
from tests.store.writing import Writer, renew


def close(writer, key, at, tally, *, at_once=False):
    opening, closing = writer.admission(key), writer.completion(key)
    opening.admission = opening.admission._replace(submitted_at=at)
    closing = replace(closing, row=closing.row | {"tally": tally.dump(), "cover": 0}, transfers=[])
    if at_once:
        writer.commit(replace(closing, admission=opening.admission))
    else:
        writer.commit(opening)
        writer.commit(closing)
        writer.commit(closing)


def test_each_task_counts_once_in_its_period_whether_rolled_up_or_not(store, clock):
    chance, made = random.Random(1), []
    writers = {skill: Writer(store, skill, skill) for skill in ("ocr", "zip")}
    for number in range(120):
        skill, status = chance.choice(list(writers)), chance.choice(["completed"] * 3 + ["failed"])
        at = clock.now - chance.uniform(0, chance.choice([4000, 90_000, 700_000]))
        tally = Tally(status, chance.randrange(10**6), chance.lognormvariate(0, 2), 2, number % 2)
        close(writers[skill], f"alice:{number}", at, tally, at_once=number % 3 == 0)
        made.append((skill, at, tally))
        if number % 13 == 0:
            renew(store, skill, serving=[skill])
    with store.database.reading() as connection:
        assert 0 < connection.scalar(text("SELECT count(*) FROM tallies")) < 70
    facts = Facts(store)
    assert sum(row["tasks"] for row in facts.skills()) == 120
    for span, (width, _) in SPANS.items():
        for skill in "", "zip":
            shown = overview(store, span, skill)
            mine = [(at, tally) for name, at, tally in made if skill in ("", name)]
            for index, start in enumerate(shown["starts"]):
                inside = [tally for at, tally in mine if start <= at < start + width]
                failed = sum(tally.status == "failed" for tally in inside)
                assert shown["outcomes"]["failed"][index] == failed
                assert shown["spent"][index] == sum(tally.spent for tally in inside) / 1e6
                if failed:
                    listed = facts.tasks(skill=skill, since=start, until=start + width)
                    assert len(listed["tasks"]) == len(inside)
            inside = [tally for at, tally in mine if at >= shown["starts"][0]]
            times = sorted(tally.elapsed for tally in inside if tally.status == "completed")
            total = shown["total"]
            assert total["backup_wins"] == sum(tally.backup_wins for tally in inside)
            for name, share in ("median", 0.5), ("p99", 0.99):
                exact = times[math.ceil(share * len(times)) - 1]
                assert total[name] == pytest.approx(exact, rel=0.05)


def test_load_is_summed_over_a_cluster_and_old_periods_go(store, clock):
    def report(holder, skill, waiting, running):
        load = {skill: {"waiting": waiting, "running": running, "places": 4}}
        renew(store, holder, serving=[skill], urgent=[skill], load=load)

    for waiting, running in (0, 1), (7, 4), (2, 4):
        report("east", "ocr", waiting, running)
        report("west", "zip", 1, 2)
    clock.now += 60
    for _ in range(2):
        report("east", "ocr", 0, 0)
        report("west", "zip", 0, 0)
    shown = overview(store, "hour")
    assert shown["waiting"][-3:] == [None, 8, 0]
    assert (shown["running"][-2], shown["places"][-2]) == (3 + 2, 8)
    clock.now += 8 * 86_400
    renew(store, "east")
    with store.database.reading() as connection:
        assert connection.scalar(text("SELECT count(*) FROM rollups")) == 0


def test_it_says_where_a_skill_lacks_rivals_or_places(store, clock):
    tallies = {
        "lonely": Tally("completed", 5, 1, unrivalled=1),
        "full": Tally("completed", 5, 1, queued=1, queued_seconds=2.5),
        "fine": Tally("completed", 5, 1),
    }
    for skill, tally in tallies.items():
        writer = Writer(store, skill, skill)
        for number in range(4):
            counted = tally if number else tallies["fine"]
            close(writer, f"alice:{skill}{number}", clock.now, counted, at_once=True)
    advice = {row["skill"]: row["advice"] for row in overview(store, "day")["skills"]}
    assert {skill: [one["lacks"] for one in advice[skill]] for skill in advice} == {
        "lonely": ["rivals"],
        "full": ["places"],
        "fine": [],
    }
    assert advice["full"][0]["text"].startswith("75.0% of its tasks waited for a place, for 2.5 s")
