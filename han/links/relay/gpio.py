"""Relays on the lines of a Linux GPIO chip."""

import contextlib
from collections.abc import Iterable, Iterator

import gpiod
from gpiod.line import Direction, Value

from han.links.relay.bank import GpioWiring, Unreachable
from han.links.relay.coding import Move, Position

_Settings = dict[Iterable[int | str] | int | str, gpiod.LineSettings | None]


class GpioBank:
    def __init__(self, config: GpioWiring) -> None:
        self._config = config
        self._request: gpiod.LineRequest | None = None

    async def write(self, move: Move) -> None:
        with self._lines() as request:
            request.set_values({self._config.outputs[name]: Value(on) for name, on in move.items()})

    async def driven(self) -> Position:
        return self._active(dict(self._config.outputs))

    async def read_back(self, contacts: Position) -> Position | None:
        # Reading an output only returns what was written to it, which says nothing of a relay.
        if not contacts <= set(self._config.feedback):
            return None
        return self._active({name: self._config.feedback[name] for name in contacts})

    def close(self) -> None:
        request, self._request = self._request, None
        if request:
            request.release()

    def _active(self, lines: dict[str, int]) -> Position:
        with self._lines() as request:
            values = request.get_values(list(lines.values()))
        return frozenset(name for name, v in zip(lines, values, strict=True) if v is Value.ACTIVE)

    @contextlib.contextmanager
    def _lines(self) -> Iterator[gpiod.LineRequest]:
        try:
            self._request = self._request or self._take_over()
            yield self._request
        except (OSError, ValueError) as error:
            self.close()
            # Not the OSError's whole text: the chip's path is not the GWA's to know.
            cause = error.strerror if isinstance(error, OSError) else error
            raise Unreachable(f"the GPIO lines cannot be used: {cause}") from None

    def _take_over(self) -> gpiod.LineRequest:
        """Outputs keep the level that they have, so that a restart does not move a relay."""
        config = self._config
        outputs = tuple(config.outputs.values())
        settings: _Settings = {outputs: gpiod.LineSettings(active_low=config.active_low)}
        if config.feedback:
            settings[tuple(config.feedback.values())] = gpiod.LineSettings(
                direction=Direction.INPUT, active_low=config.feedback_active_low
            )
        with gpiod.Chip(config.chip) as chip:
            driven = [n for n in outputs if chip.get_line_info(n).direction is Direction.OUTPUT]
            self._request = request = chip.request_lines(settings, consumer="smgw")
        del settings[outputs]
        for line in outputs:
            settings[line] = gpiod.LineSettings(
                direction=Direction.OUTPUT,
                active_low=config.active_low,
                output_value=request.get_value(line) if line in driven else Value.INACTIVE,
            )
        request.reconfigure_lines(settings)
        return request
