"""From a partner's order to a real gateway and its device, and the answers back."""

import json
import socket
import ssl
import uuid

import httpx
import pytest

from tests.support.market import (
    GRID,
    LOCATION,
    POSITIVE,
    PREFIX,
    STRANGER,
    SUPPLIER,
    confirm,
    limit_w,
)
from tests.support.tls import party, stdlib_client
from tests.support.waiting import wait_for
from wan.gwa.service import desk
from wan.gwa.service.sqlite_state import SqliteState
from wan.gwa.service.state import StateError

EARLY_FAILURE = ["vorlaeufigeNegativeAntwort", "negativeAntwort"]
LATE_FAILURE = ["vorlaeufigePositiveAntwort", "negativeAntwort"]


def carried_out(market, device, *arguments, who=GRID, notices=1, **options):
    order = market.order(*arguments, who=who, **options)
    for _ in range(notices):
        confirm(device)
    assert market.partners[who].names(order) == POSITIVE
    return order


def test_the_final_answer_waits_for_the_device(market, gateway, device):
    market.location_lines = f'inform = ["{GRID}", "{SUPPLIER}"]'
    order = market.start().order("4.2", end=3600)
    assert market.grid.names(order, 1) == POSITIVE[:1]
    profile = confirm(device)["profile"]
    assert market.grid.names(order) == POSITIVE
    assert profile["points"][0]["power_w"] == 4200
    assert (profile["transaction_id"], profile["market_id"]) == (order, LOCATION)
    assert profile["market_partner_id"] == GRID
    (told,) = wait_for(lambda: market.supplier.calls)
    assert (told.name, told.query["partnerId"]) == ("information", GRID)
    assert json.loads(told.query["commandControl"])["maximumPowerValue"] == "4.2"
    assert len(market.grid.calls) == 2


def test_a_supplier_can_neither_loosen_nor_lift_the_grid_operators_limit(market, gateway, device):
    market.start()
    carried_out(market, device, "4.2")
    carried_out(market, device, "11", who=SUPPLIER)
    assert limit_w(gateway) == 4200
    carried_out(market, device, "3", who=SUPPLIER)
    assert limit_w(gateway) == 3000
    carried_out(market, device, None, who=SUPPLIER, notices=2)
    carried_out(market, device, None, who=SUPPLIER)
    assert limit_w(gateway) == 4200
    release = carried_out(market, device, None)
    assert limit_w(gateway) is None
    assert gateway.log("PROFILE_WITHDRAWN")[-1]["transaction_id"] == release


def test_a_release_ahead_of_time_needs_no_service_then_and_keeps_the_ranks(market, gateway, device):
    market.start()
    carried_out(market, device, "6")
    carried_out(market, device, "3", end=100)
    carried_out(market, device, "5", start=400, end=500)
    carried_out(market, device, None, start=200, notices=2)
    market.stop()
    seen = []
    for _ in range(6):
        seen.append(limit_w(gateway))
        gateway.advance(100)
    assert seen == [3000, 6000, None, None, 5000, None]
    assert (
        gateway.verify(gateway.evidence(), "--trust-gwa", gateway.gwa.certificate)["anchored"][
            "gwa"
        ]
        == 5
    )


def test_refusals_and_silence_give_the_negative_answer(market, gateway, device):
    market.start()
    below_minimum = market.order("0.5")
    assert market.grid.names(below_minimum) == EARLY_FAILURE
    refused = market.order()
    confirm(device, False, reason="defrosting")
    assert market.grid.names(refused) == LATE_FAILURE
    unanswered = market.order("5")
    market.grid.answers(unanswered, 1)
    gateway.advance(61)
    assert market.grid.names(unanswered) == LATE_FAILURE
    reasons = [
        market.grid.answers(each)[-1].reason for each in (below_minimum, refused, unanswered)
    ]
    assert reasons == ["unable", "unable", "communicationFailure"]


def test_an_order_that_is_lifted_or_over_before_its_confirmation_has_failed(
    market, gateway, device
):
    lifted = market.start().order()
    market.grid.answers(lifted, 1)
    market.order(None)
    assert market.grid.names(lifted) == LATE_FAILURE
    too_late = market.order(end=10, who=SUPPLIER)
    market.supplier.answers(too_late, 1)
    gateway.advance(20)
    device.ack("wallbox", f"{SUPPLIER}-{too_late}")
    assert market.supplier.names(too_late) == LATE_FAILURE


def test_a_gateway_with_no_word_yet_is_unknown_and_one_that_is_gone_has_failed(market, gateway):
    order = market.start(answer_within_s=1).order()
    assert market.grid.names(order) == [POSITIVE[0], "informationAnweisung"]
    market.stop()
    gateway.stop()
    market.start(deliver_within_s=1)
    wait_for(lambda: market.grid.calls[-1].name == "negativeAntwort")
    assert market.grid.calls[-1].reason == "communicationFailure"


def test_a_stalled_gateway_or_callback_address_delays_no_other(market, gateway, device):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        market.more = f"""
            [gateways.stalled]
            certificate = "{party(market.home, "stalled").certificate.name}"
            evidence_certificate = "gateway/public/evidence.crt"
            url = "https://127.0.0.1:{silent.getsockname()[1]}"
            [locations.E1234848431]
            gateway = "stalled"
            cls_id = "wallbox"
            grid_operator = "{GRID}"
        """
        market.start(deliver_within_s=3600)
        market.supplier.open.clear()
        stalled = market.order(location="E1234848431")
        market.order(who=SUPPLIER)
        confirm(device)
        wait_for(lambda: market.supplier.calls)
        carried_out(market, device)
        assert len(market.supplier.calls) == 1
        assert len(market.grid.calls) == 2
        market.stop()
        market.start(deliver_within_s=1)
        assert market.grid.names(stalled) == EARLY_FAILURE
        assert market.grid.answers(stalled)[-1].reason == "communicationFailure"


def test_a_repeated_order_is_carried_out_once_also_across_a_restart(market, gateway, device):
    order = market.start().order(end=60)
    market.grid.answers(order, 1)
    market.stop()
    market.start()
    market.order(end=60, transactionId=order.upper())
    market.order(end=60, initialTransactionId=order)
    changed = market.send("5", end=60, transactionId=order)
    assert (changed.status_code, "another order" in changed.text) == (400, True)
    confirm(device)
    wait_for(lambda: market.grid.calls[-1].name == "positiveAntwort")
    assert len(gateway.log("PROFILE_RECEIVED")) == 1
    # The restart may have come between a callback and the note that it arrived.
    first_tries = [call for call in market.grid.calls if "initialTransactionId" not in call.headers]
    assert [call.name for call in first_tries] == POSITIVE
    gateway.advance(120)
    market.order(start=-120, end=-60, transactionId=order)


def test_orders_taken_while_the_gateway_is_down_arrive_in_turn_after_a_restart(market, gateway):
    market.start(deliver_within_s=3600)
    gateway.stop()
    orders = [market.order(str(kilowatts)) for kilowatts in (2, 3, 4)]
    market.stop()
    gateway.start()
    market.start()
    assert [each["transaction_id"] for each in gateway.wait_for("PROFILE_RECEIVED", 3)] == orders


def test_a_command_is_not_sent_before_it_is_on_disk(market, gateway, monkeypatch):
    save_plan, logs = SqliteState.save_plan, []

    async def fails_once(state, order, plan):
        logs.append(gateway.log("PROFILE_RECEIVED"))
        if len(logs) == 1:
            raise StateError("the disk is full")
        await save_plan(state, order, plan)

    monkeypatch.setattr(SqliteState, "save_plan", fails_once)
    monkeypatch.setattr("wan.gwa.service.jobs._RESTART_AFTER_S", 0)
    assert market.grid.names(market.start().order(), 1) == POSITIVE[:1]
    assert list(map(len, logs)) == [0, 0, 1]


def test_a_callback_is_repeated_in_its_place_and_follows_no_redirect(market, gateway, device):
    market.grid.statuses = [307]
    order = market.start().order()
    confirm(device)
    market.grid.answers(order, 1)
    market.stop()
    gateway.advance(1)
    first, again, final = market.start().grid.answers(order, 3)
    assert [call.name for call in market.grid.calls] == [POSITIVE[0], *POSITIVE]
    assert again.headers["initialTransactionId"] == first.headers["transactionId"]
    assert len({call.headers["transactionId"] for call in (first, again, final)}) == 3


def test_too_many_open_orders_are_an_overload_for_that_partner_alone(market, monkeypatch):
    monkeypatch.setattr(desk, "MOST_OPEN_ORDERS", 1)
    market.start().order()
    assert [call.reason for call in market.grid.answers(market.order())] == ["overload"] * 2
    assert market.supplier.names(market.order(who=SUPPLIER), 1) == POSITIVE[:1]


def test_each_refusal_has_the_apis_status_and_reaches_no_gateway(market, gateway):
    client = market.start().client()
    for response, status, cause in [
        (market.send(who=STRANGER), 401, "may not control"),
        (market.send(who="gwa"), 401, "no market partner"),
        (market.send(location="E1234848431"), 404, "not known here"),
        (market.send(""), 400, "maximumPowerValue"),
        (market.send(start=-20, end=-10), 400, "in the past"),
        (client.get(f"{PREFIX}konfiguration/"), 405, "must be POST"),
        (client.post("/%5BPost%5D/steuerbefehl/konfiguration/"), 400, "transactionId"),
        (client.post(f"{PREFIX}positiveAntwort/"), 404, "there is no"),
        (client.get("/gateways"), 404, "there is no"),
        (client.get(f"/gateways/{gateway.id}/v1/log"), 404, "there is no"),
    ]:
        assert (response.status_code, cause in response.json()["detail"]) == (status, True)
    unknown = stdlib_client(market.gwa.certificate, party(market.home, "unknown"))
    with pytest.raises((httpx.TransportError, ssl.SSLError)):
        httpx.post(client.base_url, verify=unknown, trust_env=False)
    assert gateway.log("PROFILE_RECEIVED,PROFILE_REJECTED") == []


@pytest.mark.parametrize("rest", [b"/?\xff HTTP/1.1", b"/ HTTP/1.1\r\nA: " + b"a" * 5000])
def test_what_is_not_http_gets_400_and_leaves_no_traceback(market, caplog, rest):
    context = stdlib_client(market.gwa.certificate, market.start().grid.party)
    with (
        socket.create_connection(("127.0.0.1", market.port)) as tcp,
        context.wrap_socket(tcp, server_hostname="127.0.0.1") as tls,
    ):
        tls.sendall(b"GET " + rest + b"\r\nHost: gwa\r\n\r\n")
        assert tls.recv(100).split()[1] == b"400"
    assert "Traceback" not in caplog.text


def test_uc5_a_grid_operator_gets_the_evidence_of_its_own_location_only(market, gateway, device):
    order = carried_out(market.start(), device)
    gateway.order("private", transaction_id=(secret := str(uuid.uuid4())))
    evidence = market.client().get("/v1/evidence", params={"market_id": LOCATION}).content
    report = gateway.verify(evidence)
    assert (report["valid"], report["complete"]) == (True, True)
    assert order.encode() in evidence
    assert secret.encode() not in evidence
    for who, query, status in [
        (SUPPLIER, {"market_id": LOCATION}, 401),
        (STRANGER, {"market_id": LOCATION}, 401),
        (GRID, {}, 400),
        (GRID, {"market_id": LOCATION, "cls_id": "other"}, 400),
    ]:
        assert market.client(who).get("/v1/evidence", params=query).status_code == status
