"""Why a request is turned down. Every transport shows these as RFC 9457 problem documents."""

import json
from http import HTTPStatus

PROBLEM_JSON = "application/problem+json"


class Refusal(Exception):
    """Its text names the field and the cause, and is safe to show to the client."""

    status = HTTPStatus.BAD_REQUEST

    def problem(self) -> bytes:
        document = {
            "type": "about:blank",
            "title": self.status.phrase,
            "status": self.status.value,
            "detail": str(self),
        }
        return json.dumps(document).encode()


class Malformed(Refusal):
    """Not even well-formed."""


class Invalid(Refusal):
    status = HTTPStatus.UNPROCESSABLE_ENTITY


class Forbidden(Refusal):
    status = HTTPStatus.FORBIDDEN


class NotFound(Refusal):
    """Not there, or not the client's: the two must look alike."""

    status = HTTPStatus.NOT_FOUND


class Conflict(Refusal):
    status = HTTPStatus.CONFLICT


class TooLarge(Refusal):
    status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE


class TooFast(Refusal):
    status = HTTPStatus.TOO_MANY_REQUESTS

    def __init__(self, detail: str, retry_after_s: int) -> None:
        super().__init__(detail)
        self.retry_after_s = retry_after_s


class Unavailable(Refusal):
    """The gateway cannot record right now, so it does not act."""

    status = HTTPStatus.SERVICE_UNAVAILABLE
