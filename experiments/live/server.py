"""The live page's server: on loopback, for requests that have the token and come from the page itself."""

import asyncio
import contextlib
import json
import logging
import queue
import secrets
import threading
from typing import Any

from tornado import httpserver, netutil, web, websocket

from fairwire.fairness import InputError

LOOPBACK = "127.0.0.1"
TOKEN_BYTES = 24  # of randomness
MOST_MESSAGE_BYTES = 4096  # in a message or a request's body
MOST_WORDS = 4  # in a control
MOST_WAITING = 1000  # controls; any more are dropped
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
}


class Server:
    """It has a thread of its own, and only passes messages: `controls` come in, and `publish` goes out."""

    def __init__(self, port: int) -> None:
        """Take the port, or a free one if it is 0. Requests are answered once the context is entered."""
        try:
            [self._socket] = netutil.bind_sockets(port, LOOPBACK)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}; choose another --port"
            ) from None
        _, self.port = self._socket.getsockname()
        self.token = secrets.token_urlsafe(TOKEN_BYTES)
        self.address = f"http://{LOOPBACK}:{self.port}/?token={self.token}"
        self.page = ""  # the HTML that is served
        self.controls: queue.Queue[list[str]] = queue.Queue(MOST_WAITING)
        self.pages: set[Socket] = set()  # one for each page that is open in a browser
        self._loop = asyncio.new_event_loop()
        self._ended = asyncio.Event()
        self._thread = threading.Thread(target=self._run_loop, daemon=True)

    def __enter__(self) -> "Server":
        logging.getLogger("tornado").setLevel(logging.CRITICAL)  # it would print refused addresses
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()
        self._loop.close()

    def publish(self, message: str, urgent: bool = False) -> None:
        """Send a message to every open page. A slow page may miss it, unless it is urgent."""
        for page in list(self.pages):
            self._loop.call_soon_threadsafe(page.offer, message, urgent)

    def _run_loop(self) -> None:
        """Serve from the server's own thread."""
        self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        """Answer requests until the context ends, and then close the pages' sockets."""
        routes: Any = [
            ("/", Page),
            ("/socket", Socket),
            (".*", Guarded),
        ]
        application = web.Application(routes, server=self, websocket_max_message_size=MOST_MESSAGE_BYTES)
        listener = httpserver.HTTPServer(application, max_body_size=MOST_MESSAGE_BYTES)
        listener.add_sockets([self._socket])
        await self._ended.wait()
        listener.stop()
        for page in list(self.pages):
            page.close()


class Guarded(web.RequestHandler):
    """The base of every handler. It refuses requests from anywhere but the page, and serves nothing."""

    @property
    def server(self) -> Server:
        """Return the server, which Tornado hands to each handler among the application's settings."""
        return self.settings["server"]

    def set_default_headers(self) -> None:
        """Forbid the browser to cache a reply, to frame it, or to pass its address on."""
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """Refuse a request that is not allowed. Tornado calls this before it handles any request."""
        if not self._is_allowed():
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("Open the whole address that `fairwire live` printed, with its port and its token.\n")

    def _is_allowed(self) -> bool:
        """Return whether the request names this server, comes from no other site, and has the token."""
        headers = self.request.headers
        port = self.server.port

        # Another Host may be a name that some site has pointed here.
        host = headers.get("Host")
        if host not in (f"{LOOPBACK}:{port}", f"localhost:{port}"):
            return False

        # Another Origin is another site.
        own_origin = f"http://{host}"
        if headers.get("Origin", own_origin) != own_origin:
            return False

        tokens = self.request.query_arguments.get("token", [b""])
        given_token = tokens[-1]
        return secrets.compare_digest(given_token, self.server.token.encode())

    def get(self) -> Any:
        raise web.HTTPError(404)


class Page(Guarded):
    """Serves the page's HTML."""

    def get(self) -> None:
        self.write(self.server.page)


class Socket(websocket.WebSocketHandler, Guarded):
    """The WebSocket of one open page, on which frames go out and controls come in."""

    _sending: "asyncio.Future[None] | None" = None  # the last message that was written

    def open(self, *_: str, **__: str) -> None:
        """Let the page have what the server publishes from here on."""
        self.server.pages.add(self)

    def on_close(self) -> None:
        self.server.pages.discard(self)

    def on_message(self, message: str | bytes) -> None:
        """Queue a control for the run. Anything else is dropped."""
        with contextlib.suppress(ValueError, RecursionError, queue.Full):
            words = json.loads(message)
            if _is_control(words):
                self.server.controls.put_nowait(words)

    def offer(self, message: str, urgent: bool) -> None:
        """Send a message if it is urgent, or if the last one has gone.

        A page that reads slowly misses frames, so that none pile up.
        """
        is_busy = self._sending is not None and not self._sending.done()
        if is_busy and not urgent:
            return
        with contextlib.suppress(websocket.WebSocketClosedError):
            self._sending = self.write_message(message)
            self._sending.add_done_callback(_ignore_failure)


def _is_control(message: object) -> bool:
    """Return whether a decoded message has the form of a control, which is a list of a few words."""
    if not isinstance(message, list) or len(message) > MOST_WORDS:
        return False
    return all(isinstance(word, str) for word in message)


def _ignore_failure(sending: "asyncio.Future[None]") -> None:
    """Fetch the error of a failed write, so that asyncio does not log it as one that was never retrieved."""
    if not sending.cancelled():
        sending.exception()
