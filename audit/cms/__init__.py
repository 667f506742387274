"""CMS (RFC 5652) as `openssl cms` reads and writes it: signed, and encrypted to a certificate."""

from audit.cms.der import CmsError
from audit.cms.enveloped import envelop, open_envelope
from audit.cms.message import is_enveloped, looks_like_cms
from audit.cms.signing import sign, sign_around
from audit.cms.verifying import Signed, open_signed

__all__ = [
    "CmsError",
    "Signed",
    "envelop",
    "is_enveloped",
    "looks_like_cms",
    "open_envelope",
    "open_signed",
    "sign",
    "sign_around",
]
