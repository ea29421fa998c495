"""Storage: what one task with a result of 1 MiB writes to SQLite, and what it leaves there."""

import sqlite3
from contextlib import closing

import psutil

from benchmarks.load.rig import TERMS, rig

TASKS, MEBIBYTE = 20, 1 << 20


def bytes_used(url):
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database:
        size, pages, free = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_size", "page_count", "freelist_count")
        )
    return size * (pages - free)


async def main():
    for name, released in ("this tree", False), ("last release", True):
        with rig(released=released) as market:
            auctioneer = psutil.Process(market.auctioneer().process.pid)
            market.providers(3, "--reply", MEBIBYTE)
            async with market.consumer() as consumer:
                used, written = bytes_used(market.database), auctioneer.io_counters().write_bytes
                for _ in range(TASKS):
                    outcome = await consumer.outsource("work", "x", **TERMS)
                    assert len(outcome.result) == MEBIBYTE
                    await outcome.receipt()
            kept = (bytes_used(market.database) - used) / TASKS / MEBIBYTE
            written = (auctioneer.io_counters().write_bytes - written) / TASKS / MEBIBYTE
        print(f"  {name}: {kept:.2f} MiB kept; {written:.2f} MiB written, log and checkpoints both")
