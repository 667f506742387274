"""Meters, ptys and telegrams for tests."""

import asyncio
import contextlib
import itertools
import os
import select
import tty

from hypothesis import strategies as st

from lmn.sml import codec
from lmn.sml.lists import write_telegram
from lmn.telegram import Telegram, Value
from profiles.meter_id import server_id_of

METER_ID = "1EMH0010599732"
SERVER_ID = server_id_of(METER_ID)


def telegram_of(*values, seconds=1):
    return Telegram(SERVER_ID, METER_ID, seconds, values)


def frame_at(seconds):
    energy = Value("1-0:1.8.0*255", 12345, -1, "Wh", 0x1C0104)
    return write_telegram(telegram_of(energy, seconds=seconds))


class Faults(list):
    """The first cause of each kind, as the gateway would record them."""

    def __init__(self):
        self._kinds = []

    def note(self, fault):
        if fault.kind not in self._kinds:
            self._kinds.append(fault.kind)
            self.append(str(fault))

    def clear(self):
        super().clear()
        self._kinds.clear()


class Pty:
    """The meter's end of a line whose other end is at `link`."""

    def __init__(self, link):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self._link = link
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._slave))

    def write(self, data):
        os.write(self.master, data)

    def read(self):
        return os.read(self.master, 4096) if select.select([self.master], [], [], 0)[0] else b""

    def has_unread_bytes(self):
        return bool(select.select([self._slave], [], [], 0)[0])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._link.unlink(missing_ok=True)
        os.close(self.master)
        os.close(self._slave)


@contextlib.asynccontextmanager
async def running(coroutine):
    """Runs it beside the test, and fails the test if it has failed."""
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def in_pieces(data):
    """A strategy: the bytes, cut at arbitrary places."""

    def cut(places):
        return [data[a:b] for a, b in itertools.pairwise([0, *sorted(places), len(data)])]

    return st.lists(st.integers(0, len(data)), max_size=12).map(cut)


def _number(width, is_signed):
    half = 1 << 8 * width - 1
    encode = codec.signed if is_signed else codec.unsigned
    numbers = st.integers(-half, half - 1) if is_signed else st.integers(0, 2 * half - 1)
    return numbers.map(lambda number: (number, encode(number, width)))


# A strategy: any SML element, with its encoding.
elements = st.recursive(
    st.one_of(
        st.sampled_from([0, 1, 14, 15, 253, 254])
        .flatmap(lambda size: st.binary(min_size=size, max_size=size))
        .map(lambda content: (content or None, codec.octets(content))),
        st.booleans().map(lambda truth: (truth, codec.boolean(truth))),
        st.tuples(st.integers(1, 8), st.booleans()).flatmap(lambda kind: _number(*kind)),
    ),
    lambda inner: st.lists(inner, max_size=17).map(
        lambda pairs: ([item for item, _ in pairs], codec.list_of(*(code for _, code in pairs)))
    ),
    max_leaves=10,
)
