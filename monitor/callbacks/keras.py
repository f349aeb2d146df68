"""The plateau callback for Keras."""

import json
import re
from pathlib import Path
from typing import Any

from keras.callbacks import Callback

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.outputs import Kind, guard, replacing
from stablewatch.core.errors import SettingError
from stablewatch.monitor.callbacks import ranks
from stablewatch.monitor.callbacks.plateau import PlateauCallback

_STATE = Kind("a watch's state", lambda head: bool(re.match(rb'{"format": \d+, "settings"', head)))


class KerasPlateau(PlateauCallback, Callback):
    """Stops a Keras model's training, or lowers its learning rate, once a metric has plateaued.

    Steps are epochs. Keras calls the methods.

    Args:
        *arguments: `monitor`, `percent`, `per` and optionally `duration`, as for `Plateau`. The
            metric `monitor` has plateaued once it improves by less than `percent` in `per` epochs.
        state_file: Where to keep the state after each epoch, since Keras checkpoints hold no
            callbacks. A run that starts at a later epoch than 0 continues the test from there.
        **options: With `drift=True`, the limit must hold on average and not throughout,
            which a noisy loss shows much sooner. With `factor` and `min_lr`, each plateau
            multiplies the learning rate by `factor`, and training ends at the first one at
            `min_lr`. `mode`, `below_lr`, `stop`, `on_event` and the others are those of `Plateau`.

    Raises:
        SettingError: An argument has a value that cannot work. When training begins: `state_file`
            is some other kind of file, or `factor` meets an optimizer without a plain rate.

    Example:
        Given a compiled `model`, its `inputs` and its `targets`::

            keras.utils.set_random_seed(0)
            plateau = KerasPlateau("val_loss", percent=1, per=20, drift=True)
            model.fit(inputs, targets, validation_split=0.2, epochs=500, callbacks=[plateau])
            print(plateau.watch.status.state)  # prints: stable
    """

    _can_lower = True

    def __init__(self, *arguments: Any, state_file: str | Path | None = None, **options: Any):
        super().__init__(*arguments, **options)
        self._file = Path(state_file) if state_file else None
        self._starting = True
        # Each epoch after which the rate was lowered, and to what.
        self._cuts: list[list[float]] = []

    def on_train_begin(self, logs: Any = None) -> None:
        """Refuse a state file that must not be replaced, or a rate that cannot be lowered."""
        self._starting = True
        if self._file:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            try:
                guard(self._file, _STATE)
            except ConnectorError as error:
                raise SettingError(f"state_file: {error}") from None
        if self._factor:
            try:
                # A schedule refuses to be set, so this finds one before the first plateau does.
                self.model.optimizer.learning_rate = self._rates()[0]
            except (TypeError, IndexError):
                raise SettingError("factor needs an optimizer with a plain learning rate") from None

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        """Restore the watch and the lowered rate, before the first epoch of a resumed run."""
        if self._starting and epoch and self._file and self._file.exists():
            saved = json.loads(self._file.read_text())
            self._cuts = [cut for cut in saved.pop("cuts", []) if cut[0] < epoch]
            self._restore(saved)
            # A checkpoint may have been written just before the cut, or hold only the weights.
            if self._cuts and self._factor:
                self.model.optimizer.learning_rate = self._cuts[-1][1]
        self._starting = False

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        """Test the epoch's metrics, act on a plateau, and write the state file."""
        rates = self._rates()
        is_due = ranks.is_first() and self._observe(epoch, logs or {}, rates)
        if ranks.agreed(is_due):
            if lowered := self._lowered(rates):
                self.model.optimizer.learning_rate = lowered[0]
                self._cuts.append([epoch, lowered[0]])
            elif self.stop:
                self.model.stop_training = True
        if self._file and ranks.is_first():
            with replacing(self._file, _STATE) as output:
                output.write(json.dumps(self.watch.state() | {"cuts": self._cuts}).encode())

    def _rates(self) -> list[float]:
        """Return the optimizer's learning rate in a list, which is empty if there is none."""
        optimizer = getattr(getattr(self, "model", None), "optimizer", None)
        rate = getattr(optimizer, "learning_rate", None)
        return [] if rate is None else [float(rate)]
