import json
import re
import subprocess
import sys
from fractions import Fraction
from itertools import takewhile

import httpx
import pytest

from audit import cms
from lmn.sml.lists import write_telegram
from lmn.telegram import Telegram, Value
from profiles.meter_id import server_id_of
from tests.support.gateway import smgw
from tests.support.shared import SHARED, needs_shared
from tests.support.tls import stdlib_client

DEMO = [sys.executable, "-m", "smgw", "demo"]


def demo(home, *options):
    """What it printed, what `smgw verify` says of its evidence, and the verdicts in that."""
    done = subprocess.run(
        [*DEMO, "--once", "--dir", home, *options], capture_output=True, text=True
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert smgw("check", home / "gateway").exit_code == 0
    trust = ["--trust", home / "gateway/public/evidence.crt", "--trust-gwa", home / "gwa.crt"]
    report = json.loads(smgw("verify", home / "evidence.p7m", *trust, "--json").stdout)
    assert report["valid"] and report["complete"]
    records = json.loads(cms.open_signed((home / "evidence.p7m").read_bytes()).content)["records"]
    return done.stdout, report, [each for each in records if "mean_power_w" in each]


def test_all_four_parties_sign(tmp_path):
    story, report, verdicts = demo(tmp_path)
    assert all(report["signatures"].values())
    assert report["anchored"] == report["signatures"] | {"device": 0, "meter": 0}
    assert verdicts[0]["event"] == "LIMIT_KEPT" and 3500 < verdicts[0]["mean_power_w"] < 4200
    assert "limit kept" in story and "To keep a demo running" in story
    assert (
        "holds an earlier demo"
        in subprocess.run([*DEMO, "--dir", tmp_path], capture_output=True, text=True).stderr
    )


@needs_shared
def test_a_real_meters_capture(tmp_path):
    capture = SHARED / "meters/captures/EMH_eHZ-HW8E2A5L0EK2P_1.bin"
    _, _, verdicts = demo(tmp_path, "--meter", capture)
    energy_wh = {
        telegram["seconds_index"]: value["value"]
        for line in capture.with_suffix(".jsonl").read_text().splitlines()
        for telegram in [json.loads(line, parse_float=Fraction)]
        for value in telegram["values"]
        if value["obis"] == "1-0:1.8.0*255"
    }
    first, last = (verdicts[0]["measurement"][end]["seconds_index"] for end in ("first", "last"))
    assert verdicts[0]["mean_power_w"] == round(
        (energy_wh[last] - energy_wh[first]) * 3600 / (last - first)
    )


@pytest.mark.parametrize(
    ("seconds", "scaler", "plainly"),
    [(2, -1, "the capture is too short"), (7, 3, "too coarse")],
)
def test_a_capture_that_cannot_be_judged_says_so(tmp_path, seconds, scaler, plainly):
    meter_id, register = "1ABC0000000007", Value("1-0:1.8.0*255", 4711, scaler, "Wh", None)
    telegrams = (
        Telegram(server_id_of(meter_id), meter_id, 100 + each, (register,))
        for each in range(seconds)
    )
    (tmp_path / "capture").write_bytes(b"".join(map(write_telegram, telegrams)))
    story, _, verdicts = demo(tmp_path, "--meter", tmp_path / "capture")
    assert plainly in story and not [
        each for each in verdicts if each["event"] != "LIMIT_UNVERIFIABLE"
    ]


def test_a_running_demo_with_an_eebus_device_prints_commands_that_work(tmp_path):
    command = [*DEMO, "--dir", tmp_path, "--device", "eebus"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        try:
            story = "".join(takewhile(lambda line: "Ctrl-C" not in line, running.stdout))
            assert "over EEBUS and accepts it" in story and "limit kept" in story
            commands = "\n".join(line for line in story.splitlines() if line.startswith("  "))
            done = subprocess.run(["bash", "-e", "-c", commands], capture_output=True, text=True)
            assert done.returncode == 0 and '"id":"mine","revision":2' in done.stdout, done.stderr
            address, *login = re.search(
                r"Portal: (\S+)  user: (\S+)  password: (\S+)", story
            ).groups()
            trust = stdlib_client(tmp_path / "gateway/public/tls.pem")
            portal = httpx.get(
                address, auth=httpx.DigestAuth(*login), verify=trust, trust_env=False
            )
            assert portal.status_code == 200 and "heat-pump-1" in portal.text
        finally:
            running.terminate()
    assert running.returncode == 0
