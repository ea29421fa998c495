"""`hedgebid quote`: what a task would lead to."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgebid.cli._terms import with_terms

if TYPE_CHECKING:
    from hedgebid_agents import Quote


@with_terms("max_silence", "max_duration")
def command(
    skill: Annotated[str, typer.Argument(help="The kind of task.")],
    terms: Any,
    as_json: Annotated[bool, typer.Option("--json", help="Print the quote as JSON.")] = False,
) -> None:
    """Print the chance of a result, the spend and the time to expect. Nobody is hired.

    Exits 0 with a quote, 1 if nobody would be hired, and 2 for bad input or no market.

    Example: hedgebid quote gzip --value 1 --deadline 5 --max-price 0.1
    """
    from hedgebid.cli.asking import printable, run_to_exit
    from hedgebid_agents import Consumer

    async def show() -> int:
        async with Consumer() as market:
            quote = await market.quote(skill, **terms)
        print(json.dumps(asdict(quote)) if as_json else printable(_in_words(quote)))
        return 0 if quote.reason is None else 1

    run_to_exit(show)


def _in_words(quote: "Quote") -> str:
    if quote.reason is not None:
        return f"nobody would be hired: {quote.detail}"
    seconds = "" if quote.expected_time is None else f" in about {quote.expected_time:g} s"
    guessed = f", {quote.guessed} with a guessed bid" if quote.guessed else ""
    return (
        f"{quote.success_probability:.0%} chance of a result{seconds}, for an expected spend of "
        f"{quote.expected_spend:g} (providers: {quote.providers}{guessed})"
    )
