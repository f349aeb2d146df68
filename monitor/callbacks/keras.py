"""For Keras."""

import json
from pathlib import Path
from typing import Any

from keras.callbacks import Callback

from stablewatch.monitor.callbacks import ranks
from stablewatch.monitor.callbacks.plateau import PlateauCallback


class KerasPlateau(PlateauCallback, Callback):
    """Steps are epochs.

    Keras checkpoints hold no callbacks, so the state goes to `state_file` after each epoch. A
    run that starts at a later epoch than 0 takes it up from there.
    """

    def __init__(self, *arguments: Any, state_file: str | Path | None = None, **options: Any):
        super().__init__(*arguments, **options)
        self._file = Path(state_file) if state_file else None
        self._starting = True

    def on_train_begin(self, logs: Any = None) -> None:
        self._starting = True

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        if self._starting and epoch and self._file and self._file.exists():
            self._restore(json.loads(self._file.read_text()))
        self._starting = False

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if ranks.agreed(ranks.is_first() and self._observe(epoch, logs or {})):
            self.model.stop_training = True
        if self._file and ranks.is_first():
            draft = self._file.with_name(self._file.name + ".new")
            draft.write_text(json.dumps(self.watch.state()))
            draft.replace(self._file)
