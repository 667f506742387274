import json
import sys
from collections.abc import Iterator, Sequence
from hashlib import sha256
from pathlib import Path

import click
from cryptography import x509

from audit import cms
from audit.checkpoint import Checkpoint, open_checkpoint
from audit.errors import EvidenceError
from audit.schema.record_pb2 import Event
from audit.verifier import Evidence
from audit.witnesses import Anchors
from profiles import strict_json
from profiles.refusal import Refusal
from profiles.strict_json import JsonObject
from profiles.times import format_time
from smgw.cli._cores import verify_on_all_cores
from smgw.cli._options import FILE, plain_errors
from smgw.cli._trust import read_anchors, read_trusted, trust_options

_PARTIES = {"gateway": "Gateway", "gwa": "GWA", "device": "Device", "meter": "Meter"}


def _older_checkpoint(path: Path, keys: Sequence[x509.Certificate]) -> Checkpoint:
    """From an evidence file, a receipt or any answer that holds one, or a checkpoint."""
    data = path.read_bytes()
    try:
        if cms.looks_like_cms(data):
            return verify_on_all_cores(data, keys, Anchors()).checkpoint
        if data.startswith(b"smgw/"):
            return open_checkpoint(data.decode(errors="replace").replace("\r\n", "\n"), keys)
        document = strict_json.loads(data)
        holder = document.get("receipt", document)
        return open_checkpoint(
            str(holder.get("checkpoint") if isinstance(holder, dict) else ""), keys
        )
    except Refusal:
        raise EvidenceError(f"{path} is no evidence file, receipt or checkpoint") from None
    except EvidenceError as error:
        raise EvidenceError(f"{path}: {error}") from None


def _as_json(evidence: Evidence, older: Checkpoint | None) -> JsonObject:
    return {
        "valid": True,
        "complete": evidence.complete,
        "records": evidence.events.total(),
        "signatures": evidence.signatures(),
        "anchored": evidence.signatures(anchored_only=True),
        "signers": [
            {
                "party": signatory.party,
                "name": signatory.name,
                "key_sha256": sha256(signatory.key).hexdigest(),
                "items": count,
                "vouched_for_by": "you" if signatory.anchored else "only the gateway",
            }
            for signatory, count in evidence.signed.items()
        ],
        "gateway_id": evidence.checkpoint.gateway_id,
        "tree_size": evidence.checkpoint.size,
        "created": format_time(evidence.created),
        "scope": evidence.scope.to_json(),
        **({"grew_since_size": older.size} if older else {}),
    }


def _as_text(evidence: Evidence, older: Checkpoint | None) -> Iterator[str]:
    checkpoint = evidence.checkpoint
    yield (
        f"Valid: {evidence.events.total()} records of gateway {checkpoint.gateway_id},"
        f" from a log of {checkpoint.size} at {format_time(evidence.created)}."
    )
    scope = ", ".join(f"{name} {value}" for name, value in evidence.scope.to_json().items())
    if evidence.pruned_before is None:
        yield f"Complete: no record is missing for {scope or 'the whole log'}."
    else:
        yield f"Not complete: records before {format_time(evidence.pruned_before)} were pruned."
    if older:
        yield f"The log has only grown since it had {older.size} records."
    for signatory, count in evidence.signed.items():
        source = (
            "checked against your key"
            if signatory.anchored
            else "only the gateway vouches for the key"
        )
        yield f"{_PARTIES[signatory.party]} {signatory.name!r} signed {count}: {source}."
    yield from (f"{count:8}  {Event.Name(event)}" for event, count in evidence.events.items())


@click.command()
@click.argument("file", type=FILE)
@trust_options
@click.option("--since", type=FILE, help="An older evidence file, receipt or checkpoint.")
@click.option("--json", "as_json", is_flag=True)
def verify(
    file: Path,
    trust: tuple[Path, ...],
    trust_gwa: tuple[Path, ...],
    trust_device: tuple[Path, ...],
    trust_meter: tuple[Path, ...],
    since: Path | None,
    as_json: bool,
) -> None:
    """Check an evidence file offline. Exits 0 if it is valid, 1 if not."""
    with plain_errors():
        trusted, anchors = read_trusted(trust), read_anchors(trust_gwa, trust_device, trust_meter)
        try:
            evidence = verify_on_all_cores(file.read_bytes(), trusted, anchors)
            if older := _older_checkpoint(since, [*trusted, *evidence.keys]) if since else None:
                evidence.check_grew_from(older)
        except EvidenceError as error:
            if as_json:
                click.echo(json.dumps({"valid": False, "complete": False, "error": str(error)}))
            click.echo(f"NOT VALID: {error}", err=True)
            sys.exit(1)
    click.echo(
        json.dumps(_as_json(evidence, older)) if as_json else "\n".join(_as_text(evidence, older))
    )
