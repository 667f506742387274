"""What `smgw gwa serve` knows of its gateways, the market partners and their locations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from profiles.schema.profile_pb2 import Profile

Address = tuple[str, int]


@dataclass(frozen=True)
class Gateway:
    id: str
    tls_certificates: Sequence[x509.Certificate]
    evidence_certificates: Sequence[x509.Certificate]
    # None: it dials in.
    url: str | None = None
    wake_up: Address | None = None


@dataclass(frozen=True)
class Partner:
    id: str
    certificates: Sequence[x509.Certificate]
    callback_url: str
    callback_certificates: Sequence[x509.Certificate]


@dataclass(frozen=True)
class Location:
    gateway_id: str
    # What every profile for it begins with: device, plant, direction, market id and monitoring.
    template: Profile
    grid_operator: str
    suppliers: Sequence[str] = ()
    inform: Sequence[str] = ()


@dataclass(frozen=True)
class Timing:
    deliver_within_s: float = 20
    answer_within_s: float = 90
    witness_every_s: float = 60
    upkeep_every_s: float = 3600


@dataclass(frozen=True)
class Settings:
    certificate: Path
    key: Path
    database: Path
    api: Address
    dial_in: Address | None
    gateways: Mapping[str, Gateway]
    partners: Mapping[str, Partner]
    locations: Mapping[str, Location]
    timing: Timing
    warnings: Sequence[str] = ()
