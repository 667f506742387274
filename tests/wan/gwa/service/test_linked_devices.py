"""Orders that a link never passes on get their final answer all the same."""

import pytest

from tests.support.field import Field
from tests.support.gateway import ThreadGateway, ok
from tests.support.market import POSITIVE, SUPPLIER, Market
from tests.support.relays import ONE_CONTACT, RelayModule
from tests.support.waiting import wait_for


@pytest.fixture
def market(tmp_path, monkeypatch):
    """Its wallbox is behind a relay with read-back."""
    monkeypatch.setattr("wan.gwa.service.errand._FIRST_POLL_S", 0)
    monkeypatch.setattr("wan.gwa.service.errand._LONG_POLL_S", 0)
    monkeypatch.setattr("wan.gwa.service.errand._RETRY_S", 0.02)
    with Field() as field, Market(ThreadGateway(tmp_path)) as market:
        module, gateway = field.call(RelayModule().start), market.gateway
        field.stack.push_async_callback(module.stop)
        wiring = f'modbus_host = "127.0.0.1"\nmodbus_port = {module.port}\noutputs = {{ S1 = 0 }}'
        gateway.configure("relays.cellar", wiring)
        market.enter_context(gateway)
        link = {"relay": {"bank": "cellar", "coding": "BINARY", "steps": ONE_CONTACT}}
        link["relay"]["direction"] = "CONSUMPTION"
        ok(gateway.wan.put("/v1/devices/wallbox", json={"link": link}))
        gateway.wait_for("LIMIT_ACCEPTED")
        yield market


def test_an_order_under_a_lower_limit_and_a_release_that_changes_nothing_succeed(market):
    assert market.grid.names(market.start().order(None)) == POSITIVE
    assert market.grid.names(market.order("5")) == POSITIVE
    answers = market.gateway.log("LIMIT_ACCEPTED")
    for kilowatts in "7", "5", None:
        assert market.supplier.names(market.order(kilowatts, who=SUPPLIER)) == POSITIVE
    assert market.gateway.log("LIMIT_ACCEPTED") == answers


def test_an_order_under_a_limit_that_was_refused_fails(market):
    market.start()
    market.gateway.order("below-every-step", 0)
    market.gateway.wait_for("LIMIT_REFUSED")
    _, final = market.grid.answers(market.order("7"))
    assert (final.name, final.reason) == ("negativeAntwort", "unable")


def test_an_order_for_later_is_not_judged_by_the_value_before_its_start(market):
    market.start(answer_within_s=1).gateway.order("lower", 5000)
    order = market.order("7", start=100)
    assert market.grid.names(order) == [POSITIVE[0], "informationAnweisung"]
    market.gateway.advance(105)
    assert market.grid.names(order, 3)[2] == POSITIVE[1]


def test_an_order_that_is_overtaken_throughout_fails_at_its_end(market):
    overtaken = market.start(answer_within_s=1).order("5", start=100, end=200)
    market.grid.answers(market.order("7"))
    market.gateway.advance(105)
    market.grid.answers(overtaken)
    market.gateway.advance(100)
    wait_for(lambda: market.grid.names(overtaken)[-1] == "negativeAntwort")
    assert POSITIVE[1] not in market.grid.names(overtaken)
