"""The addresses that a gateway connects to on the WAN."""

import aiohttp
from yarl import URL


def check_url(text: str) -> str:
    """The URL with the scheme https. Raises ValueError, worded to follow the name of a field."""
    try:
        url = URL(text.strip())
        usable = url.scheme in ("https", "wss") and url.raw_host and url.port
        (url.raw_host or "").encode("idna")
    except ValueError:
        usable = False
    if not usable or " " in (url.raw_host or ""):
        raise ValueError("must be a URL such as https://host.example:9444/")
    if url.user or url.password or url.fragment:
        raise ValueError("must have no user, password or fragment")
    return str(url.with_scheme("https"))


def cause_of(error: Exception) -> str:
    """Why a connection failed, in the same words each time that it fails that way."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return f"{error.host} port {error.port} does not show the pinned certificate"
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"{error.host} port {error.port}: {str(error.os_error) or 'it hung up'}"
    return str(error) or "no answer"
