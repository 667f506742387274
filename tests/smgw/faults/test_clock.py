from tests.support.gateway import ok


def limit(gateway):
    return ok(gateway.https("wallbox").get("/v1/control"))["limits"][0].get("power_w")


def test_booting_in_1970_releases_nothing_and_schedules_run_on(gateway):
    gateway.add_device()
    gateway.order("p", [(0, 4200), (600, 3000)], end=1200)
    gateway.stop()
    true_time, gateway.time.wall = gateway.time.wall, 12.0
    assert limit(gateway.start()) == 4200
    assert ok(gateway.wan.get("/v1/status"))["clock"]["trusted"] is False
    gateway.advance(600)
    assert limit(gateway) == 3000
    assert gateway.log("LIMIT_CHANGED")[-1]["clock_trusted"] is False

    gateway.advance(0, step=true_time + 1300 - gateway.time.wall)
    assert limit(gateway) is None
    (step,) = gateway.log("CLOCK_STEPPED")
    assert step["clock_trusted"] and step["offset_ms"] > 10**12
    assert gateway.verified(cls_id="wallbox").complete and gateway.check().exit_code == 0


def test_a_step_back_does_not_undo_what_is_recorded(gateway):
    gateway.add_device()
    gateway.order("p", 4200, start=100, end=200)
    gateway.advance(100)
    gateway.advance(0, step=-50)
    assert limit(gateway) == 4200
    assert (
        gateway.log("CLOCK_STEPPED")[0].items()
        >= {"offset_ms": -50_000, "clock_trusted": False}.items()
    )
    gateway.advance(60)
    assert ok(gateway.https("wallbox").get("/v1/time"))["trusted"] is True
    assert limit(gateway) == 4200
    gateway.advance(90)
    assert limit(gateway) is None


def test_a_step_forward_moves_schedules_but_not_timeouts(gateway):
    gateway.add_device()
    gateway.order("p", 4200, start=5000, end=9000)
    gateway.advance(0, step=6000)
    assert limit(gateway) == 4200
    assert gateway.log("CONFIRMATION_OVERDUE,DEVICE_UNREACHABLE") == []


def test_a_clock_that_was_set_back_is_trusted_again_although_records_keep_coming(gateway):
    gateway.add_device()
    gateway.order("p", [(300 * step, step) for step in range(200)], end=None)
    gateway.advance(60, step=3600)
    gateway.advance(0, step=-3600)
    assert "not trusted" in gateway.order("other", direction="PRODUCTION")["warning"]
    for _ in range(27):
        gateway.advance(300)
    assert ok(gateway.wan.get("/v1/status"))["clock"]["trusted"]
    assert limit(gateway) == 27
