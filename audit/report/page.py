"""The report: one page that needs nothing else, for the screen and for A4."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from hashlib import sha256

from markupsafe import Markup

from audit.checkpoint import Checkpoint
from audit.encoding import b64
from audit.query import Scope
from audit.report.chart import Chart, draw
from audit.report.findings import Findings
from audit.report.measures import OPEN_END, Measure
from audit.report.spans import Finding, Series, highest
from audit.report.templating import environment, style_sheet
from audit.report.wording import DAY, HOUR, LATEST, MINUTE, Wording
from audit.witnesses import PARTIES, Signatory
from profiles.times import Micros


@dataclass(frozen=True)
class Source:
    """Where the records come from, and what has been checked about them."""

    checkpoint: Checkpoint
    created: Micros
    scope: Scope
    signed: Counter[Signatory]
    pruned_before: Micros | None = None
    # The name and SHA-256 of a verified evidence file. None: the gateway's own log.
    file: tuple[str, bytes] | None = None
    # The address of the next part, where a period was too long for one report.
    continued_at: str | None = None

    @property
    def until(self) -> Micros:
        return self.created if self.scope.until is None else min(self.scope.until, self.created)


@cache
def _style() -> str:
    return style_sheet("shared.css") + style_sheet("report.css")


def content_security_policy() -> str:
    style = b64(sha256(_style().encode()).digest())
    return f"default-src 'none'; style-src 'sha256-{style}'; base-uri 'none'; form-action 'none'"


def render(findings: Findings, source: Source, say: Wording) -> Iterator[str]:
    """The page in pieces."""
    findings.finish(source.until)
    measures = list(findings.measures.values())
    total: Counter[Finding] = Counter()
    for measure in measures:
        total.update(measure.time_by_finding)
    signers = sorted(source.signed.items(), key=lambda item: PARTIES.index(item[0].party))
    template = environment("audit.report").get_template("report.html")
    return template.generate(
        say=say,
        source=source,
        findings=findings,
        measures=measures,
        total=total,
        Finding=Finding,
        signers=[(who, sha256(who.key).hexdigest(), count) for who, count in signers],
        unsigned=[party for party in PARTIES[1:] if all(who.party != party for who, _ in signers)],
        root_hash=b64(source.checkpoint.root),
        chart_of=lambda measure: _chart(measure, source.until, say),
        style=Markup(_style()),
        policy=content_security_policy(),
    )


def _chart(measure: Measure, until: Micros, say: Wording) -> Chart | None:
    series = Series(
        measure.in_force.spans, measure.power.spans, measure.verdicts.spans, measure.ordered.spans
    )
    happened = [*series.limit, *series.verdicts]
    if not (spans := [*happened, *series.planned]):
        return None
    start, end = min(span.start for span in spans), max(span.end for span in spans)
    if happened:
        # What is ordered for far ahead must not squeeze what has happened into a corner.
        end = min(end, until + max(until - start, MINUTE))
    elif end == OPEN_END:
        end = max(span.start for span in spans) + HOUR
    end = min(end, start + 3660 * DAY)
    margin = (end - start) // 25
    start, end = max(start - margin, 0), min(end + margin, LATEST - DAY)
    return draw(series, start, end, say, power_blend=highest, now=until) if start < end else None
