import os
from hashlib import sha256
from pathlib import Path

import click

from audit.errors import EvidenceError
from audit.report.findings import Findings
from audit.report.page import Source, render
from audit.report.wording import HOME_ZONE, LANGUAGES, Wording, find_zone
from smgw.cli._cores import verify_on_all_cores
from smgw.cli._options import FILE, plain_errors
from smgw.cli._trust import read_anchors, read_trusted, trust_options


def _system_language() -> str:
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "")
    return "de" if locale.startswith("de") else "en"


@click.command()
@click.argument("file", type=FILE)
@trust_options
@click.option(
    "--html",
    "out",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    help="The page to write.",
)
@click.option(
    "--lang",
    type=click.Choice(LANGUAGES),
    default=_system_language,
    help="By default that of the system's locale.",
)
@click.option("--zone", default=HOME_ZONE, show_default=True, help="The time zone of all times.")
def report(
    file: Path,
    trust: tuple[Path, ...],
    trust_gwa: tuple[Path, ...],
    trust_device: tuple[Path, ...],
    trust_meter: tuple[Path, ...],
    out: Path,
    lang: str,
    zone: str,
) -> None:
    """Verify an evidence file, then write it as one printable page."""
    if (found_zone := find_zone(zone)) is None:
        raise click.BadParameter(f"{zone!r} is no zone such as {HOME_ZONE}", param_hint="--zone")
    inputs = (file, *trust, *trust_gwa, *trust_device, *trust_meter)
    with plain_errors():
        if out.exists() and any(map(out.samefile, inputs)):
            raise click.BadParameter(f"would overwrite the input {out}", param_hint="--html")
        trusted, anchors = read_trusted(trust), read_anchors(trust_gwa, trust_device, trust_meter)
        content = file.read_bytes()
        try:
            evidence = verify_on_all_cores(content, trusted, anchors)
        except EvidenceError as error:
            raise click.ClickException(f"NOT VALID, so no report was written: {error}") from None
        say = Wording(lang, found_zone)
        findings = Findings(say, evidence.created)
        for record in evidence.each_record():
            findings.add(record)
        source = Source(
            evidence.checkpoint,
            evidence.created,
            evidence.scope,
            evidence.signed,
            evidence.pruned_before,
            (click.format_filename(file.name), sha256(content).digest()),
        )
        out.write_bytes("".join(render(findings, source, say)).encode())
    click.echo(f"Valid. Records: {findings.records}, measures: {len(findings.measures)}.", err=True)
