"""The GWA's signature goes only under what the GWA ordered, whatever a gateway claims."""

import pytest

from audit import cms
from audit.encoding import b64
from profiles import mapping, strict_json
from profiles.refusal import Conflict
from profiles.schema.profile_pb2 import Profile
from smgw.tls.certificates import make_identity
from wan.gwa.client import GatewayClient
from wan.gwa.commands import Commander, Listed

GWA = make_identity("gwa")
ORDERED = {"id": "p", "gateway_id": "gw", "sequence": 7, "cls_id": "ordered"}


class Claiming(GatewayClient):
    def __init__(self, signed):
        super().__init__(None, "gw")
        claim = ORDERED | {"cls_id": "made-up"}
        self.record = {"number": 1, "profile_id": "p", "profile": claim, "signed": signed}

    async def records(self, **_):
        return [self.record]


async def own_copy(content=None, signer=GWA):
    signed = content and b64(cms.sign(strict_json.dumps(content), signer.certificate, signer.key))
    commander = Commander(Claiming(signed), "gw", GWA.certificate, GWA.key, now=lambda: 0)
    return await commander.own_copy(Listed(Profile(id="p"), 1))


async def test_a_copy_is_taken_from_under_our_signature():
    assert mapping.to_json(await own_copy(ORDERED)) == ORDERED | {"sequence": 8}


async def test_a_copy_of_an_unsigned_profile_stays_unsigned():
    assert not (await own_copy()).HasField("sequence")


@pytest.mark.parametrize(
    ("change", "signer"),
    [({}, make_identity("gwa")), ({"gateway_id": "other"}, GWA), ({"id": "other"}, GWA)],
)
async def test_a_signature_by_another_or_for_something_else_is_no_basis(change, signer):
    with pytest.raises(Conflict, match="does not bear our signature"):
        await own_copy(ORDERED | change, signer)
