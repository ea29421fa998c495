"""What one hire is paid, and how far its handler has lowered that."""

from dataclasses import dataclass

from hedgebid_broker.protocol.money import as_amount, millionths_up

# So many payments that do not show a charge mean that the task was settled without it.
_CHARGE_ANSWERS = 6
_ROUNDING = 5e-7


@dataclass(slots=True)
class Bill:
    """A hire is claimed until a payment comes, and a charge until a payment shows it."""

    payment: float = 0
    unpaid: bool = False
    metered: bool = False
    """Whether the market has been told, or will be, that a charge may come."""
    charge: float | None = None
    _answers: int = 0

    @property
    def charge_is_open(self) -> bool:
        """Whether the market has yet to show that it has heard the charge."""
        return self.charge is not None and self.payment > self.charge + _ROUNDING

    def lower_charge(self, amount: float) -> float | None:
        """The amount in the ledger's units, or None unless it is below what the hire costs now."""
        amount = as_amount(millionths_up(round(min(amount, self.payment), 9)))
        return amount if amount < (self.payment if self.charge is None else self.charge) else None

    def on_payment(self, amount: float) -> None:
        self.unpaid = False
        self.payment = min(self.payment, amount)

    def gives_up_charge(self) -> bool:
        """Count a payment that came after the work's end. True if the charge is then dropped."""
        self._answers += self.charge_is_open
        if not self.charge_is_open or self._answers < _CHARGE_ANSWERS:
            return False
        self.charge = None
        return True

    def waive(self) -> None:
        """Claim nothing, and so charge nothing."""
        self.unpaid = self.metered = False
        self.charge = None
