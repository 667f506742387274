"""Notes when the GWA has been silent (UC 7, step 2)."""

from audit.schema.record_pb2 import GWA_RETURNED, GWA_SILENT, Record
from smgw.core import Core


async def install(core: Core, settings: None) -> None:
    silence_s = core.config.gwa_silence_s
    last_heard: int | None = None
    is_silent = False

    def silent() -> None:
        nonlocal is_silent
        is_silent = True
        reason = f"no request from the GWA for {silence_s} s"
        core.store.note(Record(event=GWA_SILENT, reason=reason, since=last_heard))

    def heard() -> None:
        nonlocal is_silent, last_heard
        if is_silent:
            core.store.note(Record(event=GWA_RETURNED, since=last_heard))
        is_silent, last_heard = False, core.clock.now()
        core.timers.after(silent, silence_s, silent)

    core.wan.heard.connect(heard)
    core.timers.after(silent, silence_s, silent)
