"""The README's walk-through, as it stands there: curl, Mosquitto's clients and openssl."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

from tests.support.ports import spare_port
from tests.support.shared import ROOT


def test_the_walk_through(tmp_path):
    (script,) = re.findall(r"```bash\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "smgw").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m smgw "$@"\n')
    (tmp_path / "smgw").chmod(0o755)
    free = {port: str(spare_port()) for port in ("9443", "8443", "8883")}
    shell = subprocess.Popen(
        ["bash", "-e", "-c", re.sub("|".join(free), lambda match: free[match[0]], script)],
        cwd=tmp_path,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    try:
        output, _ = shell.communicate(timeout=120)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, output
    assert 'limit/consumption {"direction":"CONSUMPTION","limited":true,"power_w":4200' in output
    assert "Verification successful" in output and "Complete: no record is missing" in output
    events = {
        each["event"] for each in json.loads((tmp_path / "evidence.json").read_text())["records"]
    }
    assert events >= {"DEVICE_PAIRED", "PROFILE_RECEIVED", "LIMIT_CHANGED", "PROFILE_CONFIRMED"}
