"""Readiness and watchdog, by the protocol of sd_notify(3). Without systemd it does nothing."""

import logging
import os
import socket

from smgw.timers import Timers

log = logging.getLogger(__name__)


def notify(state: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        log.warning("the service manager was not told %s: %s", state, error.strerror)


def ready(timers: Timers) -> None:
    """The watchdog is fed by the timers that change the limits, so it bites if those stall."""
    notify("READY=1")
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if microseconds.isdigit() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid())):

        def feed() -> None:
            notify("WATCHDOG=1")
            timers.after(feed, int(microseconds) / 1e6 / 4, feed)

        feed()
