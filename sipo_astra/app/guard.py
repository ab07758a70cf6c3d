"""Only the browser that was given the address gets in."""

import logging
import re
import secrets

from flask import Flask, Response, abort, request

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # a tunnel may change the port
_HEADERS = {
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'self'"


def guard(app: Flask, token: str) -> None:
    """The token begins every path. A cookie would be sent to every other port of this machine."""

    def without_token(record: logging.LogRecord) -> bool:
        record.msg, record.args = record.getMessage().replace(token, "..."), None
        return True

    for logger in (app.logger, logging.getLogger("werkzeug")):
        logger.addFilter(without_token)

    @app.before_request
    def refuse_strangers() -> None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        given = request.path.split("/")[1].encode(errors="replace")
        if not _OWN_HOST.fullmatch(host) or origin not in (None, f"http://{host}"):
            abort(403, "This app answers only its own page, on this machine.")
        if not secrets.compare_digest(given, token.encode()):
            abort(403, "Open the whole address that 'sipo app' printed.")

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        return response
