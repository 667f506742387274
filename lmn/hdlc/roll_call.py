"""How meters are found and given addresses.

The gateway broadcasts the members that it knows, each with its address. A meter that is listed
takes that address. Any other drops the one it had and names itself in a random time slot. Two
that pick the same slot garble each other, and try again at the next roll call.
"""

from collections.abc import Mapping

from lmn.hdlc.frame import Frame, Kind
from profiles import lmn_assumptions as assumed


def _frame(destination: int, source: int, members: Mapping[bytes, int]) -> Frame:
    pack = assumed.MEMBER_RECORD.pack
    records = b"".join(pack(address, len(id_), id_) for id_, address in members.items())
    selector = assumed.ROLL_CALL_SELECTOR
    return Frame(destination, source, selector, Kind.UNNUMBERED_INFORMATION, info=records)


def roll_call(members: Mapping[bytes, int]) -> Frame:
    return _frame(assumed.BROADCAST_ADDRESS, assumed.GATEWAY_ADDRESS, members)


def announcement(server_id: bytes) -> Frame:
    no_address = assumed.BROADCAST_ADDRESS
    return _frame(assumed.GATEWAY_ADDRESS, no_address, {server_id: no_address})


def members_in(frame: Frame) -> dict[bytes, int] | None:
    """Addresses by server id, or None if the frame is neither roll call nor announcement."""
    if (frame.kind, frame.selector) != (Kind.UNNUMBERED_INFORMATION, assumed.ROLL_CALL_SELECTOR):
        return None
    if len(frame.info) % assumed.MEMBER_RECORD.size:
        return None
    records = assumed.MEMBER_RECORD.iter_unpack(frame.info)
    return {padded[:length]: address for address, length, padded in records}
