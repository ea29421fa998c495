"""Cluster: what a second auctioneer adds on PostgreSQL, with two skills and 64 tasks in flight."""

from functools import partial

from benchmarks.load.rig import ask, repeat_for, rig

SKILLS = "ocr", "zip"
SECONDS = 8


async def rate_with(names, flags):
    with rig(postgres=True) as market:
        auctioneers = [market.auctioneer(name) for name in names]
        market.providers(10, *flags, "--skills", *SKILLS)
        async with market.consumer() as consumer:
            jobs = [partial(ask, consumer, skill) for skill in SKILLS] * 32
            await repeat_for(SECONDS / 3, jobs)
            done, seconds = await repeat_for(SECONDS, jobs)
        assert all(each.metric("tasks_total") for each in auctioneers), "one stood idle"
        return done / seconds


async def main():
    for name, flags in ("standing bids", ["--standing"]), ("called providers", []):
        one, two = await rate_with(["east"], flags), await rate_with(["east", "west"], flags)
        print(f"  10 {name}: {one:.0f} tasks a second, and {two / one:.2f} times that with two")
