"""The checks in their order, and running them."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from hedgebid.tools.conformance import feature_checks, presence_checks, task_checks
from hedgebid.tools.conformance.examiner import Examiner, Violation
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol.messages import Hello

Check: TypeAlias = Callable[[Examiner], Awaitable[str | None]]

CHECKS: tuple[Check, ...] = (
    presence_checks.hello,
    task_checks.bid,
    presence_checks.roll_call,
    task_checks.repeated_call,
    task_checks.hire,
    task_checks.repeated_hire,
    task_checks.lost_messages,
    task_checks.acknowledgement,
    task_checks.cancel,
    task_checks.cancel_before_hire,
    task_checks.unknown_task,
    task_checks.late_hire,
    presence_checks.old_epoch,
    task_checks.capacity,
    # These may leave a faulty provider dead, so they come late.
    presence_checks.lost_link,
    presence_checks.malformed_message,
    *feature_checks.NEEDS,
    presence_checks.well_formed,
)
# If these fail, the checks after them would only say so again, each after its time-out.
_NEEDED_BY_THE_REST = (task_checks.bid, task_checks.hire)
_LINES_SHOWN = 12


@dataclass(frozen=True)
class CheckReport:
    """How one check went, with its last messages if it failed."""

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str | None = None
    messages: tuple[str, ...] = ()


def name_of(check: Check) -> str:
    """The name by which a report calls the check."""
    return check.__name__.replace("_", "-")


async def meet(market: Examiner, within: float) -> None:
    """Wait for the provider's first hello. Raises HedgebidError."""
    entry = await market.wait(Hello, None, 0, within)
    if entry is None:
        cause = market.misfits[0] if market.misfits else "nothing came on its presence topic"
        raise HedgebidError(
            f"the provider said no hello in {within:g} s ({printable(cause)}): it must connect to "
            "HEDGEBID_URL as HEDGEBID_USER, with HEDGEBID_PASSWORD"
        )
    skills, wanted = entry.message.skills, market.options.skill
    if not skills or wanted not in (None, *skills):
        offered = ", ".join(skills) or "no skills"
        raise HedgebidError(f"the provider's hello offers {offered}: list the skill to be checked")
    market.skill = wanted or skills[0]


async def examine(market: Examiner, is_gone: Callable[[], bool]) -> AsyncIterator[CheckReport]:
    """Run each check that applies to the provider's features, and yield its report."""
    obstacle = None
    for check in CHECKS:
        if (feature := feature_checks.NEEDS.get(check)) and feature not in market.provider_features:
            continue
        name, begins, misfits = name_of(check), len(market.log), len(market.misfits)
        if obstacle and check is not presence_checks.well_formed:
            yield CheckReport(name, "skipped", obstacle)
            continue
        try:
            remark = await check(market)
        except feature_checks.Inapplicable:
            market.clear_up()
            continue
        except Violation as violation:
            causes = [str(violation), *market.misfits[misfits:][:1]]
            if is_gone() and not obstacle:
                causes.append("its process has ended")
                obstacle = "the provider's process has ended"
            elif check in _NEEDED_BY_THE_REST:
                obstacle = f"it needs {name} to pass"
            lines = tuple(
                entry.line(payloads=False) for entry in market.log[begins:][-_LINES_SHOWN:]
            )
            report = CheckReport(name, "failed", printable("; ".join(causes)), lines)
        else:
            tried = not (remark or "").startswith("not tried")
            report = CheckReport(
                name, "passed" if tried else "skipped", remark and printable(remark)
            )
        market.clear_up()
        yield report


def printable(text: str) -> str:
    """A provider's words must not reach the terminal as escape codes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
