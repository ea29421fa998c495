"""How a run ended, from the columns that say so."""

from collections.abc import Callable

from hedgebid_marketplace.offline.measurements.model import FAILED, OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.words import key

Judge = Callable[[object], int | None]
"""The outcome that a cell stands for, or None if that is not clear."""

_WORDS = {
    OK: "ok okay success successful succeeded pass passed done complete completed finished solved",
    FAILED: "failed fail failure error errored err ko nok crash crashed memout oom exception "
    "refused rejected declined notapplicable other",
    TIMEOUT: "timeout timedout expired censored cancelled canceled running deadlineexceeded",
}
_OUTCOME_OF = {word: outcome for outcome, words in _WORDS.items() for word in words.split()}
_TRUTH = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(
    ("false", "no", "n", "f"), False
)
_NOTHING = frozenset({"", "none", "null", "nan", "na"})


def _integer(cell: object) -> int | None:
    try:
        number = float(str(cell))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def _truth(cell: object) -> bool | None:
    number = _integer(cell)
    return bool(number) if number in (0, 1) else _TRUTH.get(key(str(cell)))


def status(cell: object) -> int | None:
    """A word, or an HTTP status. A bare 0 or 1 could mean either outcome."""
    word = key(str(cell))
    if word in _OUTCOME_OF:
        return _OUTCOME_OF[word]
    if word in _TRUTH:
        return OK if _TRUTH[word] else FAILED
    code = _integer(str(cell).strip().partition(" ")[0])
    if code is not None and 100 <= code < 600:
        return OK if code < 400 else FAILED
    return None


def http_status(cell: object) -> int | None:
    """Clients record no status, or 0, when no response came."""
    return FAILED if key(str(cell)) in _NOTHING or _integer(cell) == 0 else status(cell)


def success_flag(cell: object) -> int | None:
    truth = _truth(cell)
    if truth is None:
        return _OUTCOME_OF.get(key(str(cell)))
    return OK if truth else FAILED


def timeout_flag(cell: object) -> int | None:
    truth = False if key(str(cell)) in _NOTHING else _truth(cell)
    return None if truth is None else TIMEOUT if truth else OK


def error_text(cell: object) -> int | None:
    word = key(str(cell))
    if word in _NOTHING or word == "ok" or _truth(cell) is False:
        return OK
    return TIMEOUT if _OUTCOME_OF.get(word) == TIMEOUT else FAILED


def exit_code(cell: object) -> int | None:
    """A process that a signal ended has no exit code."""
    if key(str(cell)) in _NOTHING:
        return FAILED
    code = _integer(cell)
    return None if code is None else FAILED if code else OK


_COLUMNS: dict[Judge, str] = {
    status: "outcome status runstatus",
    http_status: "statuscode httpstatus httpcode httpstatuscode responsecode",
    success_flag: "ok success succeeded successful passed completed solved issuccess isok",
    timeout_flag: "timedout censored istimeout",
    error_text: "error errors failed failure iserror errorcode errormessage errormsg exception err",
    exit_code: "exitcode returncode exitstatus",
}
JUDGES = {name: judge for judge, names in _COLUMNS.items() for name in names.split()}

# These names often hold something else, such as the answer itself or the time limit.
DOUBTFUL_JUDGES: dict[str, Judge] = {
    "result": status,
    "state": status,
    "code": status,
    "timeout": timeout_flag,
}
