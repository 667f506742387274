"""Jinja2, set up so that text can never become markup."""

import re
from functools import cache
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from audit.report import sentences
from audit.report.wording import printable

_POWER = re.compile(r"\b\d[\d.,]* k?W\b")


def _unbroken(text: str) -> Markup:
    """Keeps each power on one line with its unit."""
    return Markup(_POWER.sub(r'<span class="whole">\g<0></span>', str(escape(text))))


@cache
def environment(*packages: str) -> Environment:
    made = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in packages]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    made.filters.update(printable=printable, unbroken=_unbroken)
    made.globals.update(
        flow=sentences.flow,
        kind_of_order=sentences.kind_of_order,
        subject=sentences.subject,
    )
    return made


def style_sheet(name: str) -> str:
    return (files("audit.report") / "templates" / name).read_text("utf-8")
