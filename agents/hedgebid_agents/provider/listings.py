"""Keeps the auctioneer's copy of each skill's listing up to date."""

import asyncio
from collections.abc import Callable, Mapping

from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.timing import Repeater
from hedgebid_broker.protocol.messages import Listed, Listing


class Listings:
    """Sends each listing until `listed` names its sequence, which is counted from `sequence`.

    `complete` is set while none awaits an answer.
    """

    def __init__(
        self,
        skills: Mapping[str, Skill],
        places: int,
        send: Callable[[str, Listing], None],
        sequence: int,
    ) -> None:
        self.complete = asyncio.Event()
        self.complete.set()
        self.unanswered: dict[str, None] = {}
        self._skills = skills
        self._places = places
        self._send = send
        self._sequences = dict.fromkeys(skills, sequence + 1)
        self._repeater = Repeater()
        self._active = False

    def start(self) -> None:
        """Send them all: a welcome may come from an auctioneer that has none."""
        self._active = True
        for skill in self._skills:
            if skill not in self.unanswered:
                self._lodge(skill)

    def stop(self) -> None:
        self._active = False
        self._settle(*self.unanswered)

    def change(self, skill: str) -> None:
        """The skill's price is new."""
        self._sequences[skill] += 1
        if self._active:
            self._lodge(skill)

    def on_listed(self, listed: Listed) -> None:
        skill = listed.skill
        if not self._active or skill not in self._sequences:
            return
        if listed.sequence == self._sequences[skill]:
            self._settle(skill)
        elif listed.sequence > self._sequences[skill]:  # An earlier process had this address.
            self._sequences[skill] = listed.sequence
            self.change(skill)
        elif not listed.sequence or skill not in self.unanswered:
            # Otherwise this answers an older listing, and the new one is on its way.
            self._lodge(skill)

    def repeat(self) -> None:
        for skill in list(self.unanswered):
            self._transmit(skill)

    def _lodge(self, skill: str) -> None:
        self.unanswered[skill] = None
        self.complete.clear()
        self._repeater.start(self.repeat, 0.25, 10)
        self._transmit(skill)

    def _transmit(self, skill: str) -> None:
        self._send(skill, self._skills[skill].listing(self._sequences[skill], self._places))

    def _settle(self, *skills: str) -> None:
        for skill in skills:
            self.unanswered.pop(skill, None)
        if not self.unanswered:
            self._repeater.stop()
            self.complete.set()
