"""Reads the TOML file of `smgw gwa serve`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from cryptography import x509

from audit.certificates import check_key
from profiles import mapping
from profiles.refusal import Invalid
from profiles.schema.profile_pb2 import Profile
from smgw.folder import FolderError
from smgw.key_files import read_certificates
from smgw.toml_table import Table
from wan.address import check_url
from wan.gwa.client import given
from wan.gwa.service.market_ids import LOCATION_ID, PARTNER_ID, check_digit
from wan.gwa.service.settings import Address, Gateway, Location, Partner, Settings, Timing


def base_url(text: str) -> str:
    """For paths to be added to. Raises ValueError."""
    if "?" in (url := check_url(text)):
        raise ValueError("must have no query")
    return url.rstrip("/")


def load_settings(path: Path) -> Settings:
    top = Table.load(path)
    listen, sections = top.table("listen"), top.table("locations")
    gateways = _gateways(top.table("gateways"))
    partners = _partners(top.table("partners"))
    locations = {name: _location(sections, name, gateways, partners) for name in sections}
    dial_in = "gateways" in listen or any(not each.url for each in gateways.values())
    timing = {
        field.name: top.table("timing").integer(field.name, 1, 86_400, getattr(Timing, field.name))
        for field in dataclasses.fields(Timing)
    }
    settings = Settings(
        certificate=top.path("certificate"),
        key=top.path("key"),
        database=path.parent / top.text("database", "gwa.db"),
        api=_address(listen, "api"),
        dial_in=_address(listen, "gateways") if dial_in else None,
        gateways=gateways,
        partners=partners,
        locations=locations,
        timing=Timing(**timing),
        warnings=[
            str(sections.error(name, f"the check digit should be {check_digit(name)}"))
            for name in locations
            if name[-1] != check_digit(name)
        ],
    )
    top.finish()
    return settings


def _certificates(table: Table, key: str) -> list[x509.Certificate]:
    """They are pinned one by one, so the issuers that a chain brings along are left out."""
    path = table.path(key)
    try:
        found = read_certificates(path)
        issuers = {each.issuer for each in found if each.issuer != each.subject}
        pinned = [each for each in found if each.subject not in issuers]
        for certificate in pinned:
            check_key(certificate)
    except (FolderError, ValueError) as error:
        raise table.error(key, str(error)) from None
    return pinned


def _own_certificates(table: Table, taken: set[x509.Certificate]) -> list[x509.Certificate]:
    certificates = _certificates(table, "certificate")
    if taken.intersection(certificates):
        raise table.error("certificate", "is another's too, and it alone says who is calling")
    taken.update(certificates)
    return certificates


def _url(table: Table, key: str) -> str:
    try:
        return base_url(table.text(key))
    except ValueError as error:
        raise table.error(key, str(error)) from None


def _address(table: Table, key: str) -> Address:
    host, _, port = table.text(key).strip().rpartition(":")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port[:6]) < 2**16):
        raise table.error(key, "must be a host and a port, such as 127.0.0.1:8440")
    return host.strip("[]"), int(port)


def _gateways(sections: Table) -> dict[str, Gateway]:
    gateways: dict[str, Gateway] = {}
    taken: set[x509.Certificate] = set()
    for name in sections:
        if not mapping.ID_PATTERN.fullmatch(name):
            raise sections.error(name, "is not a gateway's id")
        table = sections.table(name)
        gateways[name] = Gateway(
            name,
            _own_certificates(table, taken),
            _certificates(table, "evidence_certificate"),
            _url(table, "url") if table.text("url", None) else None,
            _address(table, "wake_up") if table.text("wake_up", None) else None,
        )
    return gateways


def _partners(sections: Table) -> dict[str, Partner]:
    partners: dict[str, Partner] = {}
    taken: set[x509.Certificate] = set()
    for name in sections:
        if not PARTNER_ID.fullmatch(name):
            raise sections.error(name, "is not a market partner id of 13 digits")
        table = sections.table(name)
        own = server = _own_certificates(table, taken)
        if table.text("callback_certificate", None):
            server = _certificates(table, "callback_certificate")
        partners[name] = Partner(name, own, _url(table, "callback_url"), server)
    return partners


def _location(
    sections: Table, name: str, gateways: Mapping[str, Gateway], partners: Mapping[str, Partner]
) -> Location:
    if not LOCATION_ID.fullmatch(name):
        raise sections.error(name, "is not a NeLo or SR id such as C816417ST77")
    table = sections.table(name)
    if (gateway_id := table.text("gateway")) not in gateways:
        raise table.error("gateway", f"there is no [gateways.{gateway_id}]")

    def known(key: str, ids: Sequence[str]) -> Sequence[str]:
        for partner_id in set(ids) - partners.keys():
            raise table.error(key, f"there is no [partners.{partner_id}]")
        return ids

    return Location(
        gateway_id,
        _template(table, name),
        known("grid_operator", [table.text("grid_operator")])[0],
        known("suppliers", table.texts("suppliers", ())),
        known("inform", table.texts("inform", ())),
    )


def _template(table: Table, location_id: str) -> Profile:
    fields: dict[str, object] = {
        "cls_id": table.text("cls_id"),
        "plant": table.text("plant", None),
        "direction": table.text("direction", "CONSUMPTION").upper(),
        "market_id": location_id,
    }
    if meter := table.text("monitoring", None):
        if meter not in ("dedicated", "shared"):
            raise table.error("monitoring", 'must be "dedicated" or "shared"')
        fields["monitoring"] = {"dedicated": meter == "dedicated"}
    try:
        return mapping.from_json(Profile, given(fields))
    except Invalid as error:
        key, _, cause = str(error).partition(": ")
        raise table.error(key, cause) from None
