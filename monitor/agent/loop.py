"""The agent's one loop. It owns the watches, and commits before anything is acknowledged."""

import logging
import math
import queue
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from stablewatch.connectors.errors import ConnectorError
from stablewatch.core.errors import DataError, SettingError
from stablewatch.monitor.agent.board import Board
from stablewatch.monitor.agent.feeds import Feeds, Inbox, Parcel
from stablewatch.monitor.agent.keeper import Keeper
from stablewatch.monitor.agent.outbox import Outbox
from stablewatch.monitor.agent.plan import Plan
from stablewatch.monitor.agent.router import Router
from stablewatch.monitor.agent.watched import Condition, Emitted, Watched
from stablewatch.monitor.config import Config
from stablewatch.monitor.store.checkpoints import Checkpoints
from stablewatch.monitor.store.database import Database
from stablewatch.monitor.store.history import Entry, History

log = logging.getLogger(__name__)

_TICK = 0.1
_CHECK_EVERY = 0.5
# How long a source that is stuck in a read may hold up the end.
_GRACE = 0.5
_EXPLAINED = (ConnectorError, SettingError, DataError)


class Display(Protocol):
    def event(self, entry: Entry, agent: "Agent") -> None: ...

    def refresh(self, agent: "Agent") -> None: ...


class Agent:
    """`stop` and `reload` take no lock, so a signal handler may call them."""

    def __init__(self, config: Config, database: Database, display: Display) -> None:
        self.inbox: Inbox = queue.SimpleQueue()
        self.history = History(database)
        self.board = Board()
        self.certified = False
        self._database = database
        self._display = display
        self._checkpoints = Checkpoints(database)
        self._keeper = Keeper(config, self._checkpoints if config.state else None)
        self.router = Router(config, self._keeper)
        self._keeper.restore(self.router)
        self._plan = Plan.of(config, database.identity)
        self._next_plan: Plan | None = None
        self.feeds = Feeds(self.inbox, self._checkpoints, self.router, self._fail)
        self.outbox = Outbox(self.history, lambda: self.board.states, self._fail)
        self._failure: BaseException | None = None
        self._stop_requested = self._reloading = False
        self._reload_from: Callable[[], Config] | None = None
        self._checked = -math.inf

    @property
    def config(self) -> Config:
        return self._plan.config

    def condition(self, watched: Watched) -> Condition:
        caught_up = self.feeds.caught_up(self.config).get(watched.source)
        return watched.condition(time.monotonic(), caught_up)

    def stop(self) -> None:
        """Finish what was received, then end `run`."""
        self._stop_requested = True

    def reload(self, load: Callable[[], Config]) -> None:
        self._reload_from = load

    def run(self) -> None:
        try:
            self.board.update(self.router.watched, self.feeds.caught_up(self.config))
            self._adopt(self._plan)
            self._loop()
            # With a state folder, a stream that is only interrupted goes on at the next start.
            if not (self.config.state and self.feeds.interrupted):
                self.router.flush()
            self._commit([], whole=True)
        finally:
            self.feeds.abandon()
            try:
                self.outbox.close(patient=not (self.config.state and self._stop_requested))
            except ConnectorError as error:
                self._fail("the outbox", error)
        if self._failure:
            raise self._failure

    def _loop(self) -> None:
        deadline = time.monotonic() + self.config.seconds("timeout")
        while self.feeds.running or self._next_plan:
            ending = self._stop_requested or self._failure or time.monotonic() >= deadline
            if ending := bool(ending or (self.certified and self.config.until_stable)):
                self._next_plan = None
                self.feeds.stop_all(for_good=not self.config.state)
            else:
                self._tend_reload()
            parcels = self._receive(_GRACE if ending else _TICK)
            if parcels is None and ending:
                return
            for parcel in parcels or ():
                self.router.route(parcel.feed.name, parcel.items)
            self._commit(parcels or [])
            self._display.refresh(self)

    def _receive(self, patience: float) -> list[Parcel] | None:
        """All that is waiting, which is at most one parcel a source. None if nothing came."""
        if self.outbox.is_full and not (self._stop_requested or self._failure):
            time.sleep(_TICK / 10)
            return []
        try:
            messages = [self.inbox.get(timeout=patience)]
        except queue.Empty:
            return None
        messages += [self.inbox.get() for _ in range(self.inbox.qsize())]
        for message in messages:
            if not isinstance(message, Parcel):
                message()
        return [message for message in messages if isinstance(message, Parcel)]

    def _commit(self, parcels: list[Parcel], whole: bool = False) -> None:
        due = whole or time.monotonic() >= self._checked + _CHECK_EVERY
        if due:
            self._checked = time.monotonic()
            self.feeds.check_for_silence(self.config)
        events = self._wanted(self.router.take_events())
        with self._database.transaction():
            for parcel in parcels:
                self._checkpoints.save_progress(parcel.feed.name, parcel.progress)
            self._keeper.save(whole)
            self.outbox.add(events)
        for parcel in parcels:
            parcel.feed.release()
        if due:
            self.board.update(self.router.watched, self.feeds.caught_up(self.config))
        if events or due:
            self.outbox.dispatch(lambda entry: self._display.event(entry, self))
            self.outbox.tidy()
        # A certificate from before a restart counts once the stream is known to be live.
        self.certified |= due and any(state == "stable" for state, _ in self.board.facts.values())

    def _wanted(self, events: list[Emitted]) -> list[Emitted]:
        """Without a state folder, until_stable ends with the first certificate's event."""
        for index, (event, _) in enumerate(events):
            if self.certified and self.config.until_stable and not self.config.state:
                return events[:index]
            self.certified |= event.type == "stable"
        return events

    def _adopt(self, plan: Plan) -> None:
        self._plan, self._next_plan = plan, None
        self._keeper.reconfigure(plan.config, self.router)
        self.router.configure(plan.config)
        self.outbox.configure(plan.config, plan.sinks)
        with self._database.transaction():
            self._checkpoints.keep_sources(plan.sources)
            self._keeper.save()
            self.outbox.add(self.router.take_events())
        self.feeds.start(plan)

    def _tend_reload(self) -> None:
        if self._next_plan and self.feeds.make_way_for(self._next_plan):
            self._adopt(self._next_plan)
            self._reloading = False
            log.info("the config is reloaded")
        if self._reload_from and not self._reloading:
            load, self._reload_from, self._reloading = self._reload_from, None, True
            threading.Thread(target=self._prepare, args=[load], name="reload", daemon=True).start()

    def _prepare(self, load: Callable[[], Config]) -> None:
        """Not in the loop, since trying a new broker takes time."""
        try:
            self._next_plan = self._plan.followed_by(load(), self._database.identity)
        except Exception as error:
            cause = error if isinstance(error, _EXPLAINED) else type(error).__name__
            log.error("the new config is refused, and the old one stays: %s", cause)
            self._reloading = False

    def _fail(self, who: str, error: BaseException) -> None:
        """Any thread may call it. An unforeseen error's own words might quote a secret."""
        if not isinstance(error, _EXPLAINED):
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            error = ConnectorError(f"{who} has failed ({type(error).__name__} in {where})")
        self._failure = self._failure or error
