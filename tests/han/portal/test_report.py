"""`smgw report` on the evidence of a running gateway."""

import json
import re
from hashlib import sha256

from tests.support.gateway import ok, smgw
from tests.support.household import HOSTILE, MONITORED, text_of
from tests.support.openssl import openssl


def run(house, evidence, *options):
    (file := house.home / "evidence.p7m").write_bytes(evidence)
    out = house.home / "report.html"
    return smgw("report", file, "--trust", house.evidence_crt, "--html", out, *options), out


def report(house, *options, **query):
    result, out = run(house, house.evidence(**query), "--lang", "en", *options)
    assert result.exit_code == 0, result.output
    return out.read_text("utf-8")


def measures(html):
    return re.findall(r'(?s)<section class="measure".*?</section>', html)


def test_each_measure_from_its_order_to_its_verdicts(house):
    house.order("good", 4200, end=600, transaction_id="tx-1", **MONITORED)
    house.answer("good")
    house.draw(4000, 600)
    house.order("bad", 0, end=300, extra={"cause": HOSTILE}, **MONITORED)
    house.answer("bad", accepted=False, reason=HOSTILE)
    house.draw(7000, 300)
    house.order("unheard", 5000, end=None)
    house.advance(61)
    ok(house.wan.delete("/v1/profiles/unheard"))

    html = report(house)
    good, bad, unheard = map(text_of, measures(html))
    for words in (
        "Confirmed Kept Consumption at most 4.2 kW",
        "Ordered by market partner 9900000000003",
        "In force 10 min",
        "Transaction tx-1",
        "wallbox received order good. ",
        "Kept 4.2 kW 4.41 kW 4.002 kW",
    ):
        assert words in good
    assert "Refused Exceeded Consumption at most 0 W" in bad
    assert f"refused order bad. Reason: “{HOSTILE}”." in bad
    assert f"cause “{HOSTILE}”" in bad
    for words in ("Overdue Not measured", "Delivered not recorded", "In force 1 min 1 s"):
        assert words in unheard
    assert all('<path class="limit"' in each for each in measures(html))
    assert "Measures 3 In force 16 min 1 s Kept 10 min Exceeded 5 min" in text_of(html)
    assert not re.search(r"""<script|<link|<img|url\(|href="[^#]""", html)


def test_it_says_which_signatures_were_checked_and_against_whose_key(house):
    command = house.profile(id="p", gateway_id=house.id, sequence=1)
    (content := house.home / "command.json").write_text(json.dumps(command))
    signing = ["-signer", house.gwa.certificate, "-inkey", house.gwa.key, "-in", content]
    signed = house.home / "command.p7m"
    openssl("cms", "-sign", "-nodetach", "-binary", "-outform", "DER", "-out", signed, *signing)
    headers = {"Content-Type": "application/pkcs7-mime"}
    ok(house.wan.put("/v1/profiles/p", content=signed.read_bytes(), headers=headers))

    text = text_of(report(house))
    assert "gwa 1 order Only the gateway vouches for this key" in text
    assert "Device Signed nothing here" in text
    assert sha256((house.home / "evidence.p7m").read_bytes()).hexdigest() in text
    text = text_of(report(house, "--trust-gwa", house.gwa.certificate))
    assert "gwa 1 order Checked against a key that the reader supplied" in text


def test_a_file_that_does_not_verify_gives_no_report(house):
    house.order("p", 4200)
    evidence = house.evidence()
    for bad in (evidence.replace(b":4200", b":9200"), evidence[:-9], b""):
        result, out = run(house, bad)
        assert (result.exit_code, out.exists()) == (1, False)
        assert "NOT VALID" in result.stderr


def test_bad_options_are_named_and_the_evidence_is_never_overwritten(house):
    evidence, file = house.evidence(), house.home / "evidence.p7m"
    assert "--zone" in run(house, evidence, "--zone", "Berlin")[0].stderr
    assert "No such file" in run(house, evidence, "--html", house.home / "no" / "x")[0].stderr
    assert "would overwrite" in run(house, evidence, "--html", file)[0].stderr
    assert file.read_bytes() == evidence


def test_an_empty_period_in_german(house):
    html = report(house, "--lang", "de", "--zone", "UTC", until="2025-01-01T00:00:00Z")
    assert "Beginn des Protokolls – 01.01.2025, 00:00" in html
    assert "keine Maßnahme" in html


def test_a_limit_that_began_before_the_period(house):
    house.order("old", 4200, **MONITORED)
    house.answer("old")
    house.draw(4000, 90)
    start = house.at()
    house.draw(4000, 3600)
    (measure,) = measures(report(house, **{"from": start}))
    assert "Confirmed Kept Ordered before this report's records begin" in text_of(measure)
    assert '<path class="limit"' in measure


def test_a_measure_is_in_force_only_while_no_other_is(house):
    house.order("curve", 6000, end=3600, use_case="POWER_CURVE")
    house.advance(600)
    house.order("cut", 4200, end=3600)
    house.advance(600)
    # Nothing acts on the past: it ends now, not five minutes ago.
    house.order("cut", 4200, start=-600, end=-300)
    house.advance(2400)
    curve, cut = map(text_of, measures(report(house)))
    assert "In force 50 min" in curve and "In force 10 min" in cut


def test_orders_at_the_edges_of_time_and_size(house):
    last = "9999-12-31T23:59:59Z"
    house.order("for-ever", valid_until=last)
    for name, day in (("late", "9999-12-20"), ("last", "9999-12-31")):
        at = f"{day}T00:00:00Z"
        house.order(
            name, valid_from=at, valid_until=last, points=[{"at": at, "power_w": 2**32 - 1}]
        )
    house.order("year", [(n * 900, n % 7) for n in range(5000)], end=None, use_case="POWER_CURVE")
    ok(house.wan.put("/v1/profiles/probe", json={"cls_id": "wallbox", "use_case": "PROBE"}))
    html = report(house)
    assert len(measures(html)) == 5 and len(html) < 60_000
    assert "Connection test: wallbox" in html
    assert "wallbox is limited to 4.2 kW" in house.read()
    assert len(house.page("/portal/history?view=month")) < 60_000


def test_a_flood_of_routine_does_not_push_out_a_refusal(house):
    house.order("p", [(n * 10, 4200 + n) for n in range(40)])
    for _ in range(40):
        house.advance(10)
    house.answer("p", accepted=False, reason="too fast")
    text = text_of(report(house))
    assert "Reason: “too fast”" in text and "the evidence file and the CSV: 18." in text
