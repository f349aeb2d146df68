"""For the Hugging Face Trainer."""

from collections.abc import Callable
from typing import Any

from transformers.trainer_callback import ExportableState, TrainerCallback

from stablewatch.monitor.callbacks import ranks
from stablewatch.monitor.callbacks.plateau import PlateauCallback, log
from stablewatch.monitor.watch.events import Event

_HANDLERS: dict[str, Any] = {}  # the latest for each metric


class HuggingFacePlateau(PlateauCallback, TrainerCallback, ExportableState):
    """Steps are optimiser steps. The state is part of a checkpoint's trainer_state.json."""

    _is_due = False  # whether the other processes have yet to be told to stop

    def __init__(
        self,
        monitor: str,
        percent: float,
        per: float,
        duration: float | None = None,
        *,
        stop: bool = True,
        on_event: Callable[[Event], None] | None = None,
        _had_handler: bool = False,
        **options: Any,
    ) -> None:
        """The Trainer may make a callback anew from a checkpoint, which holds no code."""
        super().__init__(monitor, percent, per, duration, stop=stop, on_event=on_event, **options)
        if self.on_event:
            _HANDLERS[self.monitor] = self.on_event
        elif _had_handler:
            self.on_event = _HANDLERS.get(self.monitor)
            if not self.on_event:
                log.warning("the watch on %s had an on_event; give it again", self.monitor)

    def state(self) -> dict[str, Any]:
        arguments = self._arguments | ({"_had_handler": True} if self.on_event else {})
        return {"args": arguments, "attributes": {"_saved": self.watch.state()}}

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """The Trainer restores callbacks only on request, so look in the loaded state directly."""
        stored = state.stateful_callbacks.setdefault(type(self).__name__, {})
        entries = stored if isinstance(stored, list) else [stored]
        own = [each for each in entries if each.get("args", {}).get("monitor") == self.monitor]
        if state.global_step and own:
            self._restore(own[-1]["attributes"]["_saved"])

    def on_log(self, args: Any, state: Any, control: Any, logs: Any = None, **_: Any) -> None:
        groups = getattr(_.get("optimizer"), "param_groups", ())
        rates = [float(each["lr"]) for each in groups if each.get("lr") is not None]
        if ranks.is_first() and self._observe(state.global_step, logs or {}, rates):
            self._is_due = ranks.is_distributed()
            control.should_training_stop |= not self._is_due

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """Not every process need log, so they agree here, one step later."""
        if ranks.agreed(self._is_due):
            control.should_training_stop, self._is_due = True, False
