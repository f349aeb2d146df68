"""Takes the outbox's events to one sink, in a thread of its own."""

import logging
import random
import threading
import time
from collections.abc import Callable

from stablewatch.connectors.errors import UnreachableError
from stablewatch.connectors.sinks.base import Outgoing, Sink, States
from stablewatch.monitor.store.history import History

log = logging.getLogger(__name__)

_FIRST_WAIT = 0.25
_IDLE = 1.0


class Delivery:
    """It moves the sink's mark only after a delivery, so a crash may repeat one but loses none."""

    def __init__(self, name: str, sink: Sink, history: History, states: Callable[[], States]):
        self.name = name
        self.sink = sink
        self.trouble: str | None = None
        self.given_up = 0  # events that the outbox had no room for
        self._history = history
        self._states = states
        self._wake = threading.Event()
        self._hurry = threading.Event()
        self._retired = False
        self.thread: threading.Thread | None = None

    @property
    def waiting(self) -> int:
        return self._history.waiting(self.name)

    @property
    def running(self) -> bool:
        return bool(self.thread and self.thread.is_alive())

    def start(self, failed: Callable[[BaseException], None], after: "Delivery | None") -> None:
        def run() -> None:
            try:
                if after and after.thread:
                    after.thread.join()
                self._work()
            except BaseException as error:
                failed(error)
            finally:
                self.sink.close()

        self.thread = threading.Thread(target=run, name=f"sink {self.name}", daemon=True)
        self.thread.start()

    def wake(self) -> None:
        self._wake.set()

    def finish(self) -> None:
        """End once nothing is waiting."""
        self._hurry.set()
        self.wake()

    def retire(self) -> None:
        """End after the delivery that is under way."""
        self._retired = True
        self.finish()

    def _work(self) -> None:
        wait = _FIRST_WAIT
        while not self._retired:
            self._wake.clear()
            last = self._hurry.is_set()
            try:
                busy = self._round()
            except UnreachableError as error:
                if str(error) != self.trouble:
                    log.warning("%s: %s; keeping events and trying again", self.sink, error)
                self.trouble = str(error)
                if last and not self.waiting:
                    return
                self._pause(wait, error.retry_after)
                wait = min(2 * wait, self.sink.longest_retry_wait)
                continue
            if self.trouble:
                log.info("%s works again", self.sink)
            self.trouble, wait = None, _FIRST_WAIT
            if not busy:
                if last:
                    return
                self._wake.wait(_IDLE)

    def _round(self) -> bool:
        entries = self._history.pending(self.name, self.sink.batch)
        self.sink.show(self._states())
        if entries:
            self.sink.send([Outgoing(e.id, e.type, e.line, e.text) for e in entries])
            self._history.mark(self.name, entries[-1].number)
        return bool(entries)

    def _pause(self, backoff: float, asked: float) -> None:
        """The agent's end cuts our own backoff short, but not what the other side asked for."""
        until = time.monotonic() + max(asked, _FIRST_WAIT)
        self._hurry.wait(backoff * random.uniform(0.75, 1))
        while not self._retired and (rest := until - time.monotonic()) > 0:
            time.sleep(min(rest, _FIRST_WAIT))
