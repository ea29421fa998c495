"""The errors that users catch."""


class HedgebidError(Exception):
    """Base of every error that hedgebid raises on purpose."""


class NoMarket(HedgebidError):
    """No broker or auctioneer could be reached, or the broker refused the credentials."""


class Refused(HedgebidError):
    """The market would not take a task, and hired nobody for it.

    With the code `unavailable` the database may have taken it all the same. The task is then
    cancelled where possible; ask again with the same task id to be sure.

    Attributes:
        code: The cause, for a program: `rate_limited`, `id_reused` or `unsupported`, say.
        detail: The cause and what to do, for a person.
    """

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail
