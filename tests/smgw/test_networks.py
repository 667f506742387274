from types import SimpleNamespace

import pytest

from smgw import networks
from smgw.config import Endpoint

INTERFACES = {"127.0.0.1": "lo", "10.0.0.1": "wan0", "10.1.0.1": "han0", "10.2.0.1": "han0"}


@pytest.mark.parametrize(
    ("wan", "han", "consumers", "separated", "sharing"),
    [
        ("127.0.0.1", "127.0.0.1", None, False, None),
        ("127.0.0.1", "10.1.0.1", None, False, None),
        (None, "0.0.0.0", None, False, None),
        ("10.0.0.1", "10.1.0.1", None, True, None),
        ("10.1.0.1", "10.1.0.1", None, False, "wan.address and han.address"),
        ("0.0.0.0", "10.1.0.1", None, True, "wan.address and han.address"),
        ("10.0.0.1", "10.1.0.1", "10.2.0.1", True, "han.address and han.consumer_address"),
    ],
)
def test_what_cannot_be_kept_apart_is_warned_of(
    monkeypatch, wan, han, consumers, separated, sharing
):
    monkeypatch.setattr(networks, "interface_of", INTERFACES.get)
    addresses = {"wan": wan, "han": han, "consumer_han": consumers}
    config = {name: address and Endpoint((address,), 1) for name, address in addresses.items()}
    found = networks.Networks(SimpleNamespace(**config))
    assert found.separated is separated
    assert [leak.partition(" share")[0] for leak in found.leaks()] == [sharing] * bool(sharing)
