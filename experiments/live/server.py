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
MOST_MESSAGE_BYTES, MOST_WORDS, MOST_WAITING = 4096, 4, 1000
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
}


class Server:
    """It has a thread of its own, and only passes messages: `controls` come in, and `publish` goes out."""

    def __init__(self, port: int) -> None:
        try:
            [self._socket] = netutil.bind_sockets(port, LOOPBACK)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}; choose another --port"
            ) from None
        self.port, self.token, self.page = self._socket.getsockname()[1], secrets.token_urlsafe(24), ""
        self.address = f"http://{LOOPBACK}:{self.port}/?token={self.token}"
        self.controls: queue.Queue[list[str]] = queue.Queue(MOST_WAITING)
        self.pages: set[Socket] = set()
        self._loop, self._ended = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=lambda: self._loop.run_until_complete(self._serve()), daemon=True
        )

    def __enter__(self) -> "Server":
        logging.getLogger("tornado").setLevel(logging.CRITICAL)  # it would print refused addresses
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()
        self._loop.close()

    def publish(self, message: str, urgent: bool = False) -> None:
        for page in list(self.pages):
            self._loop.call_soon_threadsafe(page.offer, message, urgent)

    async def _serve(self) -> None:
        routes: Any = [("/", Page), ("/socket", Socket), (".*", Guarded)]
        application = web.Application(routes, server=self, websocket_max_message_size=MOST_MESSAGE_BYTES)
        listener = httpserver.HTTPServer(application, max_body_size=MOST_MESSAGE_BYTES)
        listener.add_sockets([self._socket])
        await self._ended.wait()
        listener.stop()
        for page in list(self.pages):
            page.close()


class Guarded(web.RequestHandler):
    @property
    def server(self) -> Server:
        return self.settings["server"]

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """Another Host may be a name that some site has pointed here, and another Origin is another site."""
        headers, token = self.request.headers, self.request.query_arguments.get("token", [b""])[-1]
        host = headers.get("Host")
        if (
            host not in (f"{LOOPBACK}:{self.server.port}", f"localhost:{self.server.port}")
            or headers.get("Origin", f"http://{host}") != f"http://{host}"
            or not secrets.compare_digest(token, self.server.token.encode())
        ):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("Open the whole address that `fairwire live` printed, with its port and its token.\n")

    def get(self) -> Any:
        raise web.HTTPError(404)


class Page(Guarded):
    def get(self) -> None:
        self.write(self.server.page)


class Socket(websocket.WebSocketHandler, Guarded):
    _sending: "asyncio.Future[None] | None" = None

    def open(self, *_: str, **__: str) -> None:
        self.server.pages.add(self)

    def on_close(self) -> None:
        self.server.pages.discard(self)

    def on_message(self, message: str | bytes) -> None:
        """A control is a few words. Anything else is dropped."""
        with contextlib.suppress(ValueError, RecursionError, queue.Full):
            words = json.loads(message)
            if (
                isinstance(words, list)
                and len(words) <= MOST_WORDS
                and all(isinstance(word, str) for word in words)
            ):
                self.server.controls.put_nowait(words)

    def offer(self, message: str, urgent: bool) -> None:
        """A page that reads slowly misses frames, so that none pile up."""
        if urgent or not self._sending or self._sending.done():
            with contextlib.suppress(websocket.WebSocketClosedError):
                self._sending = self.write_message(message)
                self._sending.add_done_callback(lambda sent: sent.cancelled() or sent.exception())
