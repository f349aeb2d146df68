"""For the Hugging Face Trainer."""

from typing import Any

from transformers.trainer_callback import ExportableState, TrainerCallback

from stablewatch.monitor.callbacks import ranks
from stablewatch.monitor.callbacks.plateau import Plateau


class HuggingFacePlateau(Plateau, TrainerCallback, ExportableState):
    """Steps are optimiser steps. The state is part of a checkpoint's trainer_state.json."""

    _is_due = False  # whether the other processes have yet to be told to stop

    def state(self) -> dict[str, Any]:
        return {"args": self._arguments, "attributes": {"_saved": self.watch.state()}}

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """The Trainer restores callbacks only on request, so look in the loaded state directly."""
        stored = state.stateful_callbacks.setdefault(type(self).__name__, {})
        entries = stored if isinstance(stored, list) else [stored]
        own = [each for each in entries if each.get("args", {}).get("monitor") == self.monitor]
        if state.global_step and own:
            self._restore(own[-1]["attributes"]["_saved"])

    def on_log(self, args: Any, state: Any, control: Any, logs: Any = None, **_: Any) -> None:
        if ranks.is_first() and self._observe(state.global_step, logs or {}):
            self._is_due = ranks.is_distributed()
            control.should_training_stop |= not self._is_due

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """Not every process need log, so they agree here, one step later."""
        if ranks.agreed(self._is_due):
            control.should_training_stop, self._is_due = True, False
