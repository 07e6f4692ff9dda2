"""Send to the harness without ever waiting for it.

Ctrl-Z stops the user's command, but not the supervisor, which must still carry out each phase on time.
"""

import contextlib
import pickle
import queue
import threading
from multiprocessing.connection import Connection


class Outbox:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._deliver, daemon=True)

    def __enter__(self) -> "Outbox":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Returns once the harness has taken everything."""
        self._waiting.put(None)
        self._thread.join()

    def send(self, message: object) -> None:
        if not self._thread.is_alive():
            raise BrokenPipeError
        self._waiting.put(pickle.dumps(message))

    def _deliver(self) -> None:
        with contextlib.suppress(OSError):
            while (message := self._waiting.get()) is not None:
                self._connection.send_bytes(message)
