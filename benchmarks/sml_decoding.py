"""SML telegrams decoded a second, from line bytes to values, beside smllib.

Give capture files as arguments; without any, a telegram of the emulator is used.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from smllib import SmlStreamReader

from lmn.capture import decode_capture, line_bytes
from lmn.emulator.metrology import Metrology
from lmn.sml.lists import write_telegram
from lmn.sml.stream import TelegramStream
from lmn.sml.transport import START
from lmn.telegram import Telegram
from profiles.meter_id import server_id_of

Decoder = Callable[[list[bytes]], int]


def ours(frames: list[bytes]) -> int:
    stream = TelegramStream()
    return sum(len(stream.telegrams(frame)) for frame in frames)


def smllib(method: str) -> Decoder:
    def decode(frames: list[bytes]) -> int:
        reader = SmlStreamReader()
        decoded = 0
        for frame in frames:
            reader.add(frame)
            decoded += bool(getattr(reader.get_frame(), method)())
        return decoded

    return decode


DECODERS = {
    "smgw": ours,
    "smllib parse_frame": smllib("parse_frame"),
    "smllib get_obis (entries only)": smllib("get_obis"),
}


def all_can_read(frame: bytes) -> bool:
    try:
        return bool(decode_capture(frame)) and all(d([frame]) for d in DECODERS.values())
    except Exception:  # smllib raises many kinds.
        return False


def sample(paths: list[str]) -> list[bytes]:
    if not paths:
        values = Metrology(lambda: 4200).values()
        return [write_telegram(Telegram(server_id_of("1EMH0010599732"), None, 7, values))]
    recordings = (line_bytes(Path(path).read_bytes()) for path in paths)
    frames = (START + rest for data in recordings for rest in data.split(START)[1:])
    return list(filter(all_can_read, frames))


def main() -> None:
    frames = sample(sys.argv[1:])
    frames *= 1 + 1000 // len(frames)
    rates = dict.fromkeys(DECODERS, 0.0)
    for _ in range(5):
        for name, decode in DECODERS.items():
            start = time.process_time()
            rates[name] = max(rates[name], decode(frames) / (time.process_time() - start))
    print(f"{'decoder':<32}{'telegrams/s':>12}{'smgw is':>10}")
    for name, rate in rates.items():
        print(f"{name:<32}{rate:>12,.0f}{rates['smgw'] / rate:>9.1f}×")


if __name__ == "__main__":
    main()
