"""How a run ended, from the columns that say so."""

import re
from collections.abc import Callable, Sequence
from http import HTTPStatus

from hedgebid_marketplace.offline.measurements.model import FAILED, OK, TIMEOUT
from hedgebid_marketplace.offline.measurements.words import key, words

Judge = Callable[[object], int | None]
"""The outcome that a cell stands for, or None if that is not clear."""

_WORDS = {
    OK: "ok okay success successful succeeded pass passed done complete completed finished solved "
    "unset sat unsat satisfiable unsatisfiable optimal",
    FAILED: "failed fail failure error errored err ko nok crash crashed memout oom exception "
    "refused rejected declined notapplicable other aborted abort killed lost dnf unreachable "
    "servererror clienterror ratelimited throttled unavailable internal resourceexhausted notfound "
    "invalidargument permissiondenied unauthenticated unimplemented failedprecondition "
    "outofmemory unsuccessful notok",
    TIMEOUT: "timeout timedout expired censored cancelled canceled running deadlineexceeded",
}
_OUTCOME_OF = {word: outcome for outcome, words in _WORDS.items() for word in words.split()}
_OUTCOME_OF |= {key(each.name): FAILED for each in HTTPStatus if each >= 400}
# These end a longer name, as in upstream_failed and CONNECTION_ERROR.
_ENDINGS = dict.fromkeys(("error", "failed", "failure", "fail"), FAILED) | {"timeout": TIMEOUT}
_MARKS = dict.fromkeys("✓✔✅", OK) | dict.fromkeys("✗✘❌×", FAILED)
_TRUTH = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(
    ("false", "no", "n", "f"), False
)
_NOTHING = frozenset({"", "none", "null", "nan", "na", "nil", "undefined"})
_NO_ERROR = re.compile(
    r"(there(was|were|is|are)|completed|finished|done|ok|success)?(with)?"
    r"(no|without|zero|0)(error|err|failure|exception|fault|issue|problem)s?(was|were)?"
    r"(occurred|found|reported|detected|encountered|recorded|raised|thrown|message)?"
    r"|(the)?(request|operation|call|task|job|run)?(was)?(completed|finished)?"
    r"(succeeded|successful(ly)?|normally|ok|completed)|successfullycompleted|nonesuccess"
    r"|nothing|notapplicable|notset|empty|blank|fine|good|allgood|allok|error(none|free|success)"
)
_NOT_AN_OUTCOME = frozenset(
    "expected previous prev cache country region language currency area zip".split()  # noqa: SIM905
)


def _integer(cell: object) -> int | None:
    try:
        number = float(str(cell).strip().removesuffix("%"))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def _mark(cell: object) -> int | None:
    return _MARKS.get(str(cell).strip(" \ufe0f"))


def _truth(cell: object) -> bool | None:
    if (mark := _mark(cell)) is not None:
        return mark == OK
    number = _integer(cell)
    return bool(number) if number in (0, 1) else _TRUTH.get(key(str(cell)))


def status(cell: object) -> int | None:
    """A word, or an HTTP status. A bare 0 or 1 could mean either outcome."""
    word = key(str(cell)).removeprefix("statuscode")  # OpenTelemetry's STATUS_CODE_ERROR
    if word == "000" or word.startswith("nonhttpresponse"):  # From curl and nginx, and JMeter
        return FAILED
    if re.fullmatch("[1-5]xx", word):
        return OK if word < "4" else FAILED
    if word in _OUTCOME_OF:
        return _OUTCOME_OF[word]
    if word in _TRUTH:
        return OK if _TRUTH[word] else FAILED
    code = _integer(str(cell).strip().partition(" ")[0])
    if code is not None and 100 <= code < 600:
        return OK if code < 400 else FAILED
    if _NO_ERROR.fullmatch(word):
        return OK
    parts = words(str(cell)[:100])
    if parts[1:2] == ["by"]:  # Slurm's CANCELLED by 1001
        return _OUTCOME_OF.get(parts[0])
    if 1 < len(parts) <= 4 and not {"no", "not", "without"}.intersection(parts):
        return _ENDINGS.get(parts[-1])
    return _mark(cell)


def http_status(cell: object) -> int | None:
    """Clients record no status, or 0 or -1, when no response came."""
    return FAILED if key(str(cell)) in _NOTHING or _integer(cell) in (0, -1) else status(cell)


def is_http_status(cell: object) -> bool:
    """Whether the cell is one such as `200`, `404 Not Found` or `5xx`."""
    is_spelled = re.match(r"[1-5](\d\d|xx)\b", str(cell).strip(), re.IGNORECASE) is not None
    return is_spelled or 100 <= (_integer(cell) or 0) < 600


def says_failed(cell: str) -> bool:
    """For a word that stands where a duration should."""
    return _OUTCOME_OF.get(key(cell), OK) != OK


def success_flag(cell: object) -> int | None:
    """For a column in which true means that the run succeeded."""
    truth = _truth(cell)
    if truth is None:
        return _OUTCOME_OF.get(key(str(cell)))
    return OK if truth else FAILED


def timeout_flag(cell: object) -> int | None:
    """For a column in which true means that the run timed out."""
    truth = False if key(str(cell)) in _NOTHING else _truth(cell)
    return None if truth is None else TIMEOUT if truth else OK


def error_text(cell: object) -> int | None:
    """Any text is an error, unless it says that there was none."""
    if (mark := _mark(cell)) is not None:
        return mark
    word = key(str(cell))
    if word in _NOTHING or _NO_ERROR.fullmatch(word) or _truth(cell) is False:
        return OK
    if _OUTCOME_OF.get(word) == OK or re.fullmatch(r"2\d\d(ok)?", word):
        return OK
    return TIMEOUT if _OUTCOME_OF.get(word) == TIMEOUT else FAILED


def is_free_text(cell: object) -> bool:
    """Whether the cell is neither a number, a flag nor a word that is known as an outcome."""
    return _integer(cell) is None and status(cell) is None


def exit_code(cell: object) -> int | None:
    """A process that a signal ended has no exit code."""
    if key(str(cell)) in _NOTHING:
        return FAILED
    code = _integer(cell)
    return None if code is None else FAILED if code else OK


def plain_failure(cell: object) -> bool:
    """Whether the cell is a word that means a failure, in a column of any name."""
    return key(str(cell)[:100]) in _ENDINGS


def only_failures(cell: object) -> int:
    """For a column such as `finish_reason`, whose other words are all ways to end well."""
    return _ENDINGS.get(key(str(cell)[:100]), OK)


def is_about_another_thing(name: str) -> bool:
    """Whether a name such as `cache_status` or `expected_status` rules out an outcome."""
    return not _NOT_AN_OUTCOME.isdisjoint(words(name))


_COLUMNS: dict[Judge, str] = {
    status: "outcome status runstatus",
    only_failures: "finishreason finishedreason stopreason",
    http_status: "statuscode httpstatus httpcode httpstatuscode responsecode "
    "httpresponsecode httpresponsestatuscode responsestatuscode",
    success_flag: "ok success succeeded successful passed completed solved issuccess isok "
    "issuccessful wassuccessful",
    timeout_flag: "timedout censored istimeout",
    error_text: "error errors failed failure iserror errorcode errormessage errormsg exception err "
    "errortype errorclass errorreason errortext haserror isfailed failurereason failuremessage "
    "haserrors numerrors errorcount errmsg errortxt errordetail errordetails exceptiontype "
    "exceptionmessage httperror apierror requesterror responseerror lasterror",
    exit_code: "exitcode returncode exitstatus exitval",
}
JUDGES = {name: judge for judge, names in _COLUMNS.items() for name in names.split()}

# These names often hold something else, such as the answer itself or the time limit.
DOUBTFUL_JUDGES: dict[str, Judge] = {
    "result": status,
    "state": status,
    "code": status,
    "conclusion": status,
    "verdict": status,
    "reachable": success_flag,
    "alive": success_flag,
    "timeout": timeout_flag,
}


def judge_for(name: str, cells: Sequence[object], *, is_named: bool = False) -> Judge | None:
    """How to read a column as outcomes, given its first cells, or None if it holds none.

    A column that the user has named is always read.
    """
    whole, last = key(name), "".join(words(name)[-1:])
    judge = JUDGES.get(whole) or JUDGES.get(key(name.rpartition(".")[2]))
    is_sure = is_named or judge is not None
    judge = judge or DOUBTFUL_JUDGES.get(whole)
    if judge is None and not is_named and is_about_another_thing(name):
        return None
    if judge is None and (is_named or last in ("status", "outcome")):
        judge = status
        if is_named and all(status(cell) is None for cell in cells):
            judge = error_text if {"error", "errors", "failed"} & {*words(name)} else success_flag
    # Among HTTP statuses a 0 means that no response came. Among 0s and 1s it could mean either.
    if judge is status and any(map(is_http_status, cells)):
        judge = http_status if is_sure or "" not in cells else status
    if judge is None or is_sure:
        return judge
    understood = sum(judge(cell) is not None for cell in cells)
    # A column of 1s named timeout is a limit of one second.
    is_clear = 2 * understood > len(cells) and {str(cell) for cell in cells} != {"1"}
    return judge if is_clear else None
