"""The message on `<prefix>/early`."""

from typing import Literal

from pydantic import Field

from ..events.mechanism import EventMechanism
from ..events.message import Absent, Alert, EventMagnitude, EventOrigin
from ..events.part import Part, dumps


class EarlyMessage(Part):
    version: Literal[1] = Field(
        alias="schema", description="The version of this format. Keys may be added within a version."
    )
    early_id: str = Field(description="The same in every message about one earthquake. It is no event's id.")
    update: int = Field(ge=1, description="Counts from 1.")
    origin: EventOrigin = Field(description="As in an event, from the records that have come.")
    magnitude: EventMagnitude | None = Field(description="As in an event, and rough.")
    mechanism: EventMechanism | None = Field(description="As in an event, from first swings alone.")
    event_id: str | Absent = Field(default=None, description="In the last message: the event that it became.")
    withdrawn: Literal[True] | Absent = Field(default=None, description="In the last message, if it became none.")
    alert: Alert | Absent = Field(default=None, description="On alert topics only.")

    def text(self) -> str:
        return dumps(self.as_json())
