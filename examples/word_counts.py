"""Count the words in gzipped files, with ordinary commands as the providers.

    hedgebid up
    hedgebid provide --name unzip-1 --skill unzip --cost 0.01 --duration 0.1 -- gzip -dc
    hedgebid provide --name words-1 --skill words --cost 0.01 --duration 0.1 -- wc -w
    hedgebid provide --name sort-1 --skill sort --cost 0.01 --duration 0.1 -- sort -rn
    python examples/word_counts.py /usr/share/man/man1/g*.gz

Run it again, or after killing it, and nothing is paid for twice.
"""

import asyncio
import hashlib
import sys
from pathlib import Path

from hedgebid import Consumer, Step

TERMS = {"value": 20, "deadline": 60, "max_price": 0.02}


async def main(files):
    archives = [file.read_bytes() for file in files]
    # The same files give the same id, and so the same tasks.
    job = hashlib.sha256(repr((files, archives)).encode()).hexdigest()[:16]

    def as_lines(counts):
        return "".join(f"{n} {file.name}\n" for n, file in zip(counts, files, strict=True))

    steps = [
        Step("unzip", fan_out=True),
        Step("words", fan_out=True, returns=int, check=lambda count: count >= 0),
        Step("sort", map=as_lines, returns=str),
    ]
    async with Consumer() as market:
        on_offer = {skill.name for skill in await market.skills()}
        if missing := sorted({step.skill for step in steps} - on_offer):
            sys.exit(f"start a provider for {', '.join(missing)}: see the top of {__file__}")
        quote = await market.quote("unzip", **TERMS)
        print(f"unzipping a file should cost {quote.expected_spend:g}", file=sys.stderr)

        outcome = await market.chain(steps, archives, task_id=job, budget=10, **TERMS)
        if outcome.status != "completed":
            sys.exit(outcome.detail)
        for step in outcome.steps:
            print(f"{step.name}: {len(step.tasks)} tasks for {step.spent:g}", file=sys.stderr)
        print(outcome.result, end="")

        # Nobody need wait for the total, so it is left to the market.
        total = await market.submit(
            "words", b"\n".join(outcome.steps[0].result), detach=True, task_id=job, **TERMS
        )
        print(f"for the total, run: hedgebid fetch words {total.id}", file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    asyncio.run(main([Path(name) for name in sys.argv[1:]]))
