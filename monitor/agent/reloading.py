"""Reads a changed config while the agent runs."""

import logging
import threading
from collections.abc import Callable

from stablewatch.monitor.agent.failures import explained
from stablewatch.monitor.agent.pipeline import Pipeline
from stablewatch.monitor.config.agent import Config

log = logging.getLogger(__name__)


class Reloader:
    """Prepares a new config beside the agent's loop, since trying a new broker takes time."""

    def __init__(self, identity: str) -> None:
        self.ready: Pipeline | None = None
        self.refused = False  # the last time
        self._identity = identity
        self._load: Callable[[], Config] | None = None
        self._busy = False

    def request(self, load: Callable[[], Config]) -> None:
        """Takes no lock, so a signal handler may call it."""
        self._load = load

    def tend(self, current: Pipeline) -> None:
        if self._load and not self._busy:
            load, self._load, self._busy = self._load, None, True
            threading.Thread(target=self._prepare, args=[current, load], daemon=True).start()

    def done(self) -> None:
        self.ready, self._busy, self.refused = None, False, False
        log.info("the config is reloaded")

    def _prepare(self, current: Pipeline, load: Callable[[], Config]) -> None:
        try:
            self.ready = current.followed_by(load(), self._identity)
        except Exception as error:
            self._busy, self.refused = False, True
            cause = explained("reading it", error)
            log.error("the new config is refused, and the old one stays: %s", cause)
