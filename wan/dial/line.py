"""Many streams over one WebSocket. The GWA opens them; they take turns, a frame at a time."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import ClientWebSocketResponse, WSMsgType, web

from wan.dial import frames
from wan.dial.frames import MAX_STREAMS, Frame, Kind, LineError
from wan.dial.stream import Stream

# What a handler may ask about its peer. Not the socket: a stream must not tune it.
_EXTRA_INFO = "peername", "sockname", "sslcontext", "ssl_object"


class Line:
    def __init__(
        self,
        socket: ClientWebSocketResponse | web.WebSocketResponse,
        serve: Callable[[], asyncio.Protocol] | None = None,
    ) -> None:
        """`serve` makes the protocol for each stream that the other end opens."""
        self._socket = socket
        self._serve = serve
        self._extra: dict[str, Any] = {name: socket.get_extra_info(name) for name in _EXTRA_INFO}
        self._streams: dict[int, Stream] = {}
        self._turns: dict[Stream, None] = {}
        self._has_turns = asyncio.Event()
        self._room = asyncio.Event()
        self._highest = 0
        self._retired = False
        self._ending: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.frames_passed = 0
        self.peer_certificate: bytes = self._extra["ssl_object"].getpeercert(binary_form=True)

    async def run(self) -> str:
        """Carries frames until the line ends, and says why it did."""
        tasks = [asyncio.create_task(self._until_it_ends(f)) for f in (self._read, self._write)]
        try:
            return await asyncio.shield(self._ending)
        finally:
            self.end("this end stopped")
            for task in tasks:
                task.cancel()

    async def open(self, protocol: asyncio.Protocol) -> bool:
        """Connects the protocol to a new stream. False if this line takes no more."""
        while not (self._retired or self._ending.done()):
            if len(self._streams) < MAX_STREAMS:
                self._give_turn(self._connect(self._highest + 1, protocol, announced=False))
                return True
            self._room.clear()
            await self._room.wait()
        return False

    def retire(self) -> None:
        """Ends the line once its streams have ended."""
        self._retired = True
        self._room.set()
        if not self._streams:
            self.end("it was renewed")

    def end(self, why: str) -> None:
        if self._ending.done():
            return
        self._ending.set_result(why)
        self._room.set()
        for stream in list(self._streams.values()):
            self._forget(stream, ConnectionResetError(f"the line ended: {why}"))

    async def _until_it_ends(self, work: Callable[[], Awaitable[None]]) -> None:
        try:
            await work()
        except Exception as error:
            self.end(str(error) or repr(error))

    async def _read(self) -> None:
        async for message in self._socket:
            if message.type is WSMsgType.ERROR:
                raise message.data
            if message.type is not WSMsgType.BINARY:
                raise LineError("a message is not binary")
            if self._ending.done():
                return
            self._dispatch(frames.decode(message.data))
        self.end("the other end hung up")

    async def _write(self) -> None:
        while True:
            while not self._turns:
                self._has_turns.clear()
                await self._has_turns.wait()
            stream = next(iter(self._turns))
            del self._turns[stream]
            if frame := stream.next_frame():
                if frame.kind is Kind.CLOSE:
                    self._forget(stream)
                self.frames_passed += 1
                await self._socket.send_bytes(frame.encode())

    def _dispatch(self, frame: Frame) -> None:
        self.frames_passed += 1
        if frame.kind is Kind.OPEN:
            if self._serve is None or frame.stream <= self._highest:
                raise LineError(f"stream {frame.stream} may not be opened")
            if len(self._streams) == MAX_STREAMS:
                raise LineError(f"more than {MAX_STREAMS} streams were opened")
            self._connect(frame.stream, self._serve(), announced=True)
        elif frame.stream > self._highest:
            raise LineError(f"stream {frame.stream} was never opened")
        # A frame for no stream has crossed this end's CLOSE.
        elif stream := self._streams.get(frame.stream):
            if frame.kind is Kind.DATA:
                stream.receive(frame.payload)
            elif frame.kind is Kind.CREDIT:
                stream.credit(int.from_bytes(frame.payload))
            else:
                self._forget(stream)

    def _connect(self, number: int, protocol: asyncio.Protocol, *, announced: bool) -> Stream:
        stream = Stream(number, protocol, self._extra, self._give_turn, announced=announced)
        self._highest = number
        self._streams[number] = stream
        protocol.connection_made(stream)
        return stream

    def _give_turn(self, stream: Stream) -> None:
        self._turns[stream] = None
        self._has_turns.set()

    def _forget(self, stream: Stream, error: Exception | None = None) -> None:
        del self._streams[stream.number]
        self._turns.pop(stream, None)
        stream.end(error)
        self._room.set()
        if self._retired:
            self.retire()
