"""Numbers as the operator reads them. static/format.js does the same in the browser."""

NONE = "-"


def seconds(time: float | None) -> str:
    """In the unit that suits it."""
    if time is None:
        return NONE
    if time < 0.9995:
        return f"{time * 1000:.0f} ms"
    for start, size, unit in (172_800, 86_400, "d"), (7200, 3600, "h"), (180, 60, "min"):
        if time >= start:
            return f"{rough(time / size)} {unit}"
    return f"{rough(time)} s"


def money(amount: float | None) -> str:
    """To a millionth, without trailing zeros."""
    return NONE if amount is None else f"{amount:.6f}".rstrip("0").rstrip(".")


def rough(amount: float | None) -> str:
    """Three digits, and never an exponent."""
    return money(amount and float(f"{amount:.3g}"))


def percent(share: float | None) -> str:
    """Rounding never turns a chance into a certainty."""
    if share is None:
        return NONE
    if 0.9995 <= share < 1 - 1e-12:  # weights that sum to one may fall short by a rounding
        return ">99.9%"
    return "<0.1%" if 0 < share < 0.0005 else f"{100 * share:.1f}%"
