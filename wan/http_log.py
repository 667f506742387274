"""The logger for aiohttp's servers."""

import logging

from aiohttp.http import HttpProcessingError


def _is_our_fault(record: logging.LogRecord) -> bool:
    """What is not HTTP gets status 400. Its traceback would quote the client's headers."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


http_log = logging.getLogger(__name__)
http_log.addFilter(_is_our_fault)
