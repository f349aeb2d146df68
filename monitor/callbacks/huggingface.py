"""The plateau callback for the Hugging Face Trainer."""

from collections.abc import Callable
from typing import Any

from transformers.trainer_callback import ExportableState, TrainerCallback

from stablewatch.monitor.callbacks import ranks
from stablewatch.monitor.callbacks.plateau import PlateauCallback, log
from stablewatch.monitor.watch.events import Event

_HANDLERS: dict[str, Any] = {}  # the latest `on_event` for each metric


class HuggingFacePlateau(PlateauCallback, TrainerCallback, ExportableState):
    """Stops a Hugging Face Trainer once a metric has plateaued.

    Steps are optimiser steps. The state is part of a checkpoint's trainer_state.json, so a resumed
    run continues the test. The Trainer calls the methods.

    Args:
        monitor: The name under which the metric is logged, such as "eval_loss".
        percent: The metric has plateaued once it improves by less than this percentage in `per`
            steps. It is a number or a text such as "1%".
        per: The number of steps to which `percent` refers.
        duration: The steps for which that must hold (δ). The default is `per`.
        stop: Whether a plateau ends the training. If False, it is only reported.
        on_event: A function that is given each event.
        **options: With `drift=True`, the limit must hold on average and not throughout,
            which a noisy loss shows much sooner. `mode`, `below_lr` and the others are those of
            `Plateau`.

    Raises:
        SettingError: An argument has a value that cannot work.

    Example:
        Given a `model`, its training `arguments` and its `data`::

            transformers.set_seed(0)
            plateau = HuggingFacePlateau("loss", percent=1, per=100, drift=True)
            trainer = transformers.Trainer(model, arguments, train_dataset=data)
            trainer.add_callback(plateau)
            trainer.train()
            print(plateau.watch.status.state)  # prints: stable
    """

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
        # The Trainer may make a callback anew from a checkpoint, which holds no code.
        super().__init__(monitor, percent, per, duration, stop=stop, on_event=on_event, **options)
        if self.on_event:
            _HANDLERS[self.monitor] = self.on_event
        elif _had_handler:
            self.on_event = _HANDLERS.get(self.monitor)
            if not self.on_event:
                log.warning("the watch on %s had an on_event; give it again", self.monitor)

    def state(self) -> dict[str, Any]:
        """Return the arguments and the watch's state, which the Trainer puts in a checkpoint."""
        arguments = dict(self._arguments)
        if self.on_event:
            arguments["_had_handler"] = True
        return {"args": arguments, "attributes": {"_saved": self.watch.state()}}

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """Restore the watch if the run is resumed.

        The Trainer restores callbacks only on request, so this looks in the loaded state directly.
        """
        stored = state.stateful_callbacks.setdefault(type(self).__name__, {})
        entries = stored if isinstance(stored, list) else [stored]
        matching = [
            entry for entry in entries if entry.get("args", {}).get("monitor") == self.monitor
        ]
        if state.global_step and matching:
            self._restore(matching[-1]["attributes"]["_saved"])

    def on_log(self, args: Any, state: Any, control: Any, logs: Any = None, **others: Any) -> None:
        """Test the logged metrics. At a plateau, a single process stops at once."""
        groups = getattr(others.get("optimizer"), "param_groups", ())
        rates = [float(group["lr"]) for group in groups if group.get("lr") is not None]
        if ranks.is_first() and self._observe(state.global_step, logs or {}, rates):
            self._is_due = ranks.is_distributed()
            if not self._is_due:
                control.should_training_stop = True

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """Stop all processes if the first has found a plateau.

        Not every process need log, so they agree here, one step later.
        """
        if ranks.agreed(self._is_due):
            control.should_training_stop = True
            self._is_due = False
