"""Commands for one gateway: new profiles, and changes to those that it already has.

A command is a profile with its `sequence`, so sending it twice changes nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from audit import cms
from audit.schema.record_pb2 import Record
from profiles import mapping, strict_json
from profiles.refusal import Conflict
from profiles.schema.profile_pb2 import AD_HOC_LIMIT, Profile
from profiles.strict_json import JsonObject
from profiles.times import Micros
from wan.gwa.client import GatewayClient, Refused, Unreachable

# In `extra`: the profile was only sent again to keep its rank, on account of this.
REISSUED_FOR = "reissued_for"
_NO_END: Micros = 2**62


@dataclass(frozen=True)
class Sent:
    profile_id: str
    revision: int
    # The record that says so.
    number: int
    receipt: JsonObject


@dataclass(frozen=True)
class Listed:
    """A profile as the gateway lists it, and the record of its latest revision."""

    profile: Profile
    number: int


def _end(profile: Profile) -> Micros:
    return profile.valid_until if profile.HasField("valid_until") else _NO_END


def _compete(one: Profile, other: Profile) -> bool:
    """Of two such profiles, the one that the gateway received last wins."""
    fields = ("cls_id", "plant", "direction", "use_case", "market_partner_id")
    return all(getattr(one, field) == getattr(other, field) for field in fields)


class Commander:
    def __init__(
        self,
        client: GatewayClient,
        gateway_id: str,
        certificate: x509.Certificate,
        key: ec.EllipticCurvePrivateKey,
        now: Callable[[], Micros],
    ) -> None:
        self.client = client
        self._gateway_id = gateway_id
        self._certificate, self._key = certificate, key
        self._now = now

    def stamp(self, profile: Profile, after: int = 0) -> Profile:
        """The clock is the sequence, so that the command line and the service share no counter."""
        profile.gateway_id = self._gateway_id
        profile.sequence = max(self._now(), after + 1)
        return profile

    async def stamp_revision(self, profile: Profile) -> Profile:
        """For an id that may be in use. Unchanged content repeats the latest command."""
        latest = await self._current(profile.id)
        profile.gateway_id, profile.sequence = self._gateway_id, latest.sequence
        return profile if profile == latest else self.stamp(profile, latest.sequence)

    async def usable_id(self, wanted: str) -> str:
        """A withdrawn id is not used again, so it is counted up."""
        profile_id, count = wanted, 1
        while (await self._current(profile_id)).withdrawn:
            count += 1
            profile_id = f"{wanted[:60]}-{count}"
        return profile_id

    async def withdrawal(self, profile_id: str) -> tuple[Profile, str]:
        """The command, and the device that it concerns."""
        latest = self.client.known_part(
            Profile, await self.client.get(f"/v1/profiles/{profile_id}")
        )
        return self.stamp(Profile(id=profile_id, withdrawn=True), latest.sequence), latest.cls_id

    async def _current(self, profile_id: str) -> Profile:
        try:
            return self.client.known_part(
                Profile, await self.client.get(f"/v1/profiles/{profile_id}")
            )
        except Refused as refusal:
            if refusal.status != HTTPStatus.NOT_FOUND:
                raise
            return Profile()

    async def send(self, command: Profile) -> Sent:
        path, document = f"/v1/profiles/{command.id}", mapping.to_json(command)
        if command.HasField("sequence"):
            signed = cms.sign(strict_json.dumps(document), self._certificate, self._key)
            answer = await self.client.call("PUT", path, body=signed, kind="application/pkcs7-mime")
        else:
            answer = await self.client.put(path, document)
        match answer:
            case {"revision": int(revision), "receipt": {"number": int(number)}}:
                return Sent(command.id, revision, number, answer["receipt"])
        raise Unreachable(f"{self.client.name}: the answer holds no receipt")

    async def listed(self, cls_id: str | None = None) -> list[Listed]:
        """Those that were not withdrawn, in the order in which the gateway received them."""
        found = [
            Listed(
                self.client.known_part(Profile, each),
                self.client.known_part(Record, {"number": each.get("number")}).number,
            )
            for each in await self.client.listed("profiles", cls_id=cls_id)
            if each.get("state") != "WITHDRAWN"
        ]
        return sorted(found, key=lambda each: each.number)

    async def own_copy(self, listed: Listed) -> Profile:
        """The next revision, as yet unchanged. We sign again only what we signed before."""
        page = await self.client.records(after=listed.number - 1, limit=1)
        record = self.client.known_part(Record, page[0] if page else {})
        if record.number != listed.number or record.profile_id != listed.profile.id:
            raise Conflict(f"the gateway's log no longer holds profile {listed.profile.id}")
        if not record.signed:
            record.profile.id = listed.profile.id
            record.profile.ClearField("sequence")
            return record.profile
        try:
            signed = cms.open_signed(record.signed, [self._certificate])
            ours = signed.certificate.public_key() == self._key.public_key()
        except cms.CmsError:
            ours = False
        profile = mapping.parse(Profile, signed.content) if ours else Profile()
        if (profile.id, profile.gateway_id) != (listed.profile.id, self._gateway_id):
            raise Conflict(f"profile {listed.profile.id} does not bear our signature; push it anew")
        return self.stamp(profile, profile.sequence)

    async def release(self, scope: Profile, at: Micros) -> tuple[list[Profile], list[Profile]]:
        """Ends those ad-hoc limits of `scope`'s device and partner that hold at that time.

        Returns the commands that do so, and all commands in the order of sending.
        """
        now = self._now()
        at = max(at, now)
        scope.use_case = AD_HOC_LIMIT
        rivals = [each for each in await self.listed(scope.cls_id) if _compete(each.profile, scope)]
        endings = {}
        for listed in rivals:
            profile = listed.profile
            in_scope = scope.market_id in ("", profile.market_id)
            if in_scope and profile.valid_from <= at < _end(profile):
                endings[profile.id] = await self._ending(listed, at, now)
                if scope.HasField("transaction_id"):
                    endings[profile.id].transaction_id = scope.transaction_id
        cause = scope.transaction_id or f"release-{now}"
        return list(endings.values()), await self.keeping_rank(rivals, endings, cause)

    async def _ending(self, listed: Listed, at: Micros, now: Micros) -> Profile:
        if at > max(now, listed.profile.valid_from):
            profile = await self.own_copy(listed)
            if points := [point for point in profile.points if point.at < at]:
                del profile.points[len(points) :]
                profile.valid_until = at
                return profile
        return self.stamp(Profile(id=listed.profile.id, withdrawn=True), listed.profile.sequence)

    async def keeping_rank(
        self, profiles: Sequence[Listed], changed: dict[str, Profile], cause: str
    ) -> list[Profile]:
        """A revision would overtake the profiles that came after it, so those are sent again."""
        commands: list[Profile] = []
        now = self._now()
        for listed in profiles:
            profile = listed.profile
            if profile.id in changed:
                commands.append(changed[profile.id])
            elif any(
                _compete(earlier, profile)
                and max(now, earlier.valid_from, profile.valid_from)
                < min(_end(earlier), _end(profile))
                for earlier in commands
            ):
                commands.append(await self.own_copy(listed))
                commands[-1].extra[REISSUED_FOR] = cause
        return commands
