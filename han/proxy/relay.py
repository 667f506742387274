"""Passing bytes between two connections, each at the pace of the other."""

import asyncio
from typing import cast

# After one side has said its last, the other may be silent for this long.
HALF_CLOSED_TIMEOUT_S = 60


class Leg(asyncio.Protocol):
    """One of a channel's two connections. It reads nothing until `relay` joins it to the other."""

    def __init__(self, early: bytes = b"") -> None:
        self.bytes_received = 0
        self.lost: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        self._early = early
        self._other: Leg | None = None
        self.said_all = False
        self._silence: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.pause_reading()

    def join(self, other: "Leg") -> None:
        self._other = other
        self.transport.resume_reading()
        if self._early:
            self.data_received(self._early)
        if self.said_all:
            self.eof_received()

    def data_received(self, data: bytes) -> None:
        assert self._other
        self.bytes_received += len(data)
        self._other.transport.write(data)
        if self._silence:
            self._expect_more()

    def eof_received(self) -> bool:
        self.said_all = True
        if other := self._other:
            other.transport.write_eof()
            if other.said_all:
                self.transport.close()
            else:
                other._expect_more()
        return True

    def pause_writing(self) -> None:
        if self._other:
            self._other.transport.pause_reading()

    def resume_writing(self) -> None:
        if self._other:
            self._other.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._silence:
            self._silence.cancel()
        self.lost.set_result(exc)

    def _expect_more(self) -> None:
        if self._silence:
            self._silence.cancel()
        loop = asyncio.get_running_loop()
        self._silence = loop.call_later(HALF_CLOSED_TIMEOUT_S, self.transport.close)


async def relay(one: Leg, other: Leg) -> tuple[Leg, Exception | None]:
    """Returns when the channel has ended: the leg that ended it, and its fault if it had one."""
    one.join(other)
    other.join(one)
    await asyncio.wait([one.lost, other.lost], return_when=asyncio.FIRST_COMPLETED)
    lost, left = (one, other) if one.lost.done() else (other, one)
    fault = lost.lost.result()
    # An orderly end begins with the side that is first to say its last.
    return left if left.said_all and not fault else lost, fault
