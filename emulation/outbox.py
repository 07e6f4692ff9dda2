"""Send to the harness without ever waiting for it.

Ctrl-Z stops the user's command, but not the supervisor, which must still carry out each phase on time.
"""

import contextlib
import pickle
import queue
import threading
from multiprocessing.connection import Connection


class Outbox:
    """Keeps messages in a queue, from which a thread of its own sends them."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        # This holds pickled messages, and None once there will be no more.
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._deliver, daemon=True)

    def __enter__(self) -> "Outbox":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Wait until the harness has taken everything."""
        self._waiting.put(None)
        self._thread.join()

    def send(self, message: object) -> None:
        """Queue a message as it is at this moment. Raise BrokenPipeError if the harness has gone."""
        if not self._thread.is_alive():
            raise BrokenPipeError
        self._waiting.put(pickle.dumps(message))

    def _deliver(self) -> None:
        """Send each message as it comes, until there are no more or the harness has gone."""
        with contextlib.suppress(OSError):
            while (message := self._waiting.get()) is not None:
                self._connection.send_bytes(message)
