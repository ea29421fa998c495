"""The tokens that a hire has used, as the endpoint reports them or else as estimated."""

import math
from dataclasses import dataclass

from hedgebid_agents.handlers.openai.completions import Json
from hedgebid_agents.handlers.openai.endpoints import BYTES_PER_TOKEN


@dataclass(slots=True)
class Meter:
    payload_size: int
    billed: bool = False
    """False while the endpoint has not taken the request."""
    pieces: int = 0
    characters: int = 0
    reported: tuple[int, int] | None = None

    def read(self, usage: object) -> None:
        if not isinstance(usage, dict):
            return
        prompt, output, total = (
            number if type(number := usage.get(name)) is int and 0 <= number < 1e12 else 0
            for name in ("prompt_tokens", "completion_tokens", "total_tokens")
        )
        if prompt or output:
            # Some vendors count reasoning only in the total.
            self.reported = prompt, max(output, total - prompt)
        elif total:
            self.reported = total, 0

    def tokens(self) -> tuple[int, int]:
        """Of prompt and of output: as reported, or else estimated."""
        if not self.billed:
            return 0, 0
        output = max(self.pieces, math.ceil(self.characters / BYTES_PER_TOKEN))
        return self.reported or (math.ceil(self.payload_size / BYTES_PER_TOKEN), output)

    def estimate(self) -> Json:
        prompt, output = self.tokens()
        counts = {"prompt_tokens": prompt, "completion_tokens": output}
        return counts | {"total_tokens": prompt + output, "estimated": True}
