from datetime import UTC, datetime

from profiles.times import SECOND, parse_time
from tests.support.market import GRID, definition, limit_w, utilts
from tests.support.waiting import wait_for

DAY_S = 86_400


def test_a_definition_without_end_is_renewed_and_overtakes_no_later_profile(market, gateway):
    start = f"{datetime.fromtimestamp(gateway.now() - DAY_S, UTC):%Y%m%d%H%M}"
    (file := market.home / "daily.edi").write_text(
        utilts(definition("25009", {"0000": 50, "1200": 50}, start=start))
    )
    options = "--cls-id", "wallbox", "--rated-power-w", 10_000, "--horizon-days", 4
    assert market.start().cli("push", file, *options).exit_code == 0
    market.stop()
    gateway.order("later", 7000, end=10 * DAY_S, use_case="POWER_CURVE", market_partner_id=GRID)
    for _ in range(2):
        gateway.advance(2.5 * DAY_S)
        received = len(gateway.log("PROFILE_RECEIVED"))
        market.start()
        wait_for(lambda: len(gateway.log("PROFILE_RECEIVED")) == received + 2)  # noqa: B023
        market.stop()
        renewed = gateway.wan.get("/v1/profiles/wallbox-daily").json()
        assert parse_time(renewed["valid_until"]) / SECOND > gateway.now() + 2.9 * DAY_S
        assert limit_w(gateway) == 7000
    gateway.wan.delete("/v1/profiles/later")
    assert limit_w(gateway) == 5000
    assert gateway.verify(gateway.evidence())["signatures"]["gwa"] == 3


def test_the_gateway_learns_its_offset_from_the_services_clock(market, gateway):
    market.start()
    assert gateway.wait_for("CLOCK_OFFSET")[0]["offset_ms"] == 0
