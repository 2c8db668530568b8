"""The feed's messages. docs/feed.md describes them."""

import json
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from streamer.errors import InputError
from streamer.qc.alerts import SampleType
from streamer.settings import explain
from streamer.timing import Timing

MAX_FRAME_BYTES = 64 << 20
MAX_HEADER_BYTES = 1 << 20
MAX_CHANNELS = 20_000

Name = Annotated[str, Field(min_length=1, max_length=255)]
Count = Annotated[int, Field(ge=0, lt=1 << 40)]


class Message(BaseModel):
    # Unknown fields pass, so that a sender may be newer than the service.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    v: Literal[1]
    instrument: Name
    run: Name


class Start(Message):
    type: Literal["start"]
    rate_hz: float = Field(ge=0.01, le=100_000)
    start_s: float = Field(ge=-1e7, le=1e7)
    period_s: float | None = Field(default=None, gt=0)
    phase_s: float | None = Field(default=None, ge=-1e7, le=1e7)
    method: Name | None = None
    channels: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=MAX_CHANNELS)
    sample_type: SampleType | None = None
    uid: Name | None = None

    @model_validator(mode="after")
    def _period_suits_rate(self) -> Self:
        if self.period_s:
            Timing(self.rate_hz, self.period_s)
        return self


class Scans(Message):
    type: Literal["scans"]
    first: Count
    count: Count
    dtype: Literal["<f4", "<f8", "<i4"]

    def values(self, payload: list[bytes], channels: int) -> np.ndarray:
        if len(payload) != 1:
            raise InputError(f"scans: needs one frame of values after the header, not {len(payload)}")
        expected = self.count * channels * np.dtype(self.dtype).itemsize
        if len(payload[0]) != expected:
            raise InputError(
                f"scans: {self.count} scans of {channels} channel(s) as {self.dtype} "
                f"are {expected} bytes, but the frame has {len(payload[0])}"
            )
        return np.frombuffer(payload[0], self.dtype).reshape(self.count, channels)


class Stop(Message):
    type: Literal["stop"]
    scans: Count
    status: Literal["complete", "aborted"] = "complete"


MESSAGES: TypeAdapter[Start | Scans | Stop] = TypeAdapter(
    Annotated[Start | Scans | Stop, Field(discriminator="type")]
)


def parse(header: bytes) -> Start | Scans | Stop:
    if len(header) > MAX_HEADER_BYTES:
        raise InputError(f"the header frame is over {MAX_HEADER_BYTES:,} bytes")
    try:
        return MESSAGES.validate_json(header)
    except ValidationError as error:
        raise InputError(explain(error)[:300]) from None


def encode(**fields: object) -> bytes:
    return json.dumps({key: value for key, value in fields.items() if value is not None}).encode()
