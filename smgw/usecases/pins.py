"""Which certificate stands for whom."""

from dataclasses import dataclass
from functools import lru_cache

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from audit.certificates import check_key, common_name, fingerprint, load_certificates, ski
from han.principal import Principal
from profiles.refusal import Conflict, Invalid
from profiles.times import SECOND, Micros, format_time, from_datetime
from smgw.signals import Signal

# A device that has just made its certificate may have a clock that is ahead.
_SKEW = 86_400 * SECOND


@dataclass(frozen=True)
class Credential:
    """What the gateway needs to know of a client's certificate."""

    der: bytes
    fingerprint: bytes
    ski: bytes
    name: str | None
    not_before: Micros
    not_after: Micros

    @property
    def certificate(self) -> x509.Certificate:
        return x509.load_der_x509_certificate(self.der)

    def out_of_date(self, now: Micros, clock_trusted: bool) -> str | None:
        """Why it is not valid now. A clock that is not trusted locks nobody out."""
        if clock_trusted and now > self.not_after:
            return f"the certificate expired at {format_time(self.not_after)}"
        if clock_trusted and now < self.not_before - _SKEW:
            return f"the certificate is not valid before {format_time(self.not_before)}"
        return None


@lru_cache(maxsize=256)
def credential(der: bytes) -> Credential:
    certificate = x509.load_der_x509_certificate(der)
    return Credential(
        der,
        fingerprint(der),
        ski(certificate.public_key()),
        common_name(certificate),
        from_datetime(certificate.not_valid_before_utc),
        from_datetime(certificate.not_valid_after_utc),
    )


def credential_from_pem(pem: str) -> Credential:
    """The first of a chain is the client's own."""
    try:
        certificate = load_certificates(pem.encode())[0]
        check_key(certificate)
        return credential(certificate.public_bytes(Encoding.DER))
    except ValueError as error:
        raise Invalid(f"certificate_pem: {error}") from None


def to_pem(known: Credential) -> str:
    return known.certificate.public_bytes(Encoding.PEM).decode()


@dataclass(frozen=True)
class Pin:
    """One certificate by its fingerprint or, without one, any certificate on the key `ski`."""

    fingerprint: bytes | None = None
    ski: bytes | None = None

    def matches(self, shown: Credential) -> bool:
        return self.fingerprint == shown.fingerprint if self.fingerprint else self.ski == shown.ski


class Pins:
    def __init__(self) -> None:
        self._pins: dict[Principal, Pin] = {}
        self._holders: dict[bytes, Principal] = {}
        # With the pin that no longer holds: its connections must end.
        self.revoked: Signal[[Principal, Pin]] = Signal()

    def find(self, shown: Credential) -> Principal | None:
        who = self._holders.get(shown.fingerprint) or self._holders.get(shown.ski)
        return who if who and self._pins[who].matches(shown) else None

    def other_holder(self, who: Principal, pin: Pin) -> Principal | None:
        holders = (self._holders.get(name, who) for name in (pin.fingerprint, pin.ski) if name)
        return next((holder for holder in holders if holder != who), None)

    def check_free(self, who: Principal, pin: Pin, field: str) -> None:
        if holder := self.other_holder(who, pin):
            raise Conflict(f"{field}: this key already stands for {holder.name}")

    def set(self, who: Principal, pin: Pin | None) -> None:
        old = self._pins.pop(who, None)
        for name in (old.fingerprint, old.ski) if old else ():
            if name and self._holders.get(name) == who:
                del self._holders[name]
        if pin:
            self._pins[who] = pin
            self._holders.update((name, who) for name in (pin.fingerprint, pin.ski) if name)
        # Learning the key behind a pinned fingerprint revokes nothing.
        if (
            old
            and old != pin
            and not (pin and pin.fingerprint and pin.fingerprint == old.fingerprint)
        ):
            self.revoked(who, old)
