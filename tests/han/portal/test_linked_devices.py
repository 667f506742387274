from tests.support.field import Field
from tests.support.gateway import ok
from tests.support.household import House
from tests.support.relays import RelayModule


def test_a_relay_that_cannot_go_low_enough(tmp_path):
    with Field() as field:
        module = field.call(RelayModule().start)
        field.stack.push_async_callback(module.stop)
        house = House(tmp_path)
        bank = f'modbus_host = "127.0.0.1"\nmodbus_port = {module.port}\noutputs = {{ S1 = 0 }}'
        house.configure("relays.cellar", bank)
        steps = [{"from_w": 4200, "on": []}, {"from_w": 11_000, "on": ["S1"]}]
        relay = {"bank": "cellar", "direction": "CONSUMPTION", "coding": "BINARY", "steps": steps}
        with house:
            ok(
                house.wan.put(
                    "/v1/devices/pump", json={"operator": "anna", "link": {"relay": relay}}
                )
            )
            house.wait_for("LIMIT_ACCEPTED")
            house.order("p", 3000, cls_id="pump", end=60)
            (refusal,) = house.wait_for("LIMIT_REFUSED")
            assert "The device has refused it" in house.read()
            assert (
                "pump Reachable Consumption at most 3 kW Connection Relay contacts"
                in house.read("/portal/devices")
            )
            house.advance(60)
            house.wait_for("LIMIT_ACCEPTED", 2)
            report = house.read("/portal/report")
    # That the relay took the release does not undo its refusal of the limit.
    assert "1. Limit: pump Refused Not measured" in report
    assert refusal["reason"] in report and "The gateway sent 4.2 kW" in report
