"""For PyTorch Lightning."""

import math
from typing import Any

try:
    from lightning.pytorch import Callback
except ImportError:
    from pytorch_lightning import Callback

from stablewatch.monitor.callbacks.plateau import PlateauCallback

# In mixed precision, a single step with such gradients is routine, and is skipped.
_BAD_STEPS = 10


class LightningPlateau(PlateauCallback, Callback):
    """Steps are optimiser steps. The state is part of Lightning's checkpoints."""

    _seen: Any = None
    _bad_steps = 0

    @property
    def state_key(self) -> str:
        return f"{type(self).__name__}[{self.monitor}]"

    def state_dict(self) -> dict[str, Any]:
        return self.watch.state()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._restore(state_dict)

    def on_before_optimizer_step(self, trainer: Any, module: Any, *_: Any) -> None:
        """Lightning logs no gradients. NaN spreads back to the first layer, so look there."""
        first = next((each.grad for each in module.parameters() if each.grad is not None), None)
        is_bad = first is not None and not first.is_sparse and not first.isfinite().all()
        self._bad_steps = self._bad_steps + 1 if is_bad else 0

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer)

    def on_validation_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer)

    def on_train_epoch_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer)

    def _check(self, trainer: Any) -> None:
        if trainer.state.fn != "fit":
            return
        metrics = dict(trainer.callback_metrics)
        # Lightning keeps showing a metric's last value, which must not count as a new one.
        value = metrics.get(self.monitor)
        repeated = value is not None and float(value) == self._seen
        self._seen = None if value is None else float(value)
        if has_diverged := self._bad_steps >= _BAD_STEPS:
            metrics["the gradient"] = math.nan
        fresh = has_diverged or not (trainer.sanity_checking or repeated)
        stop = fresh and trainer.is_global_zero and self._observe(trainer.global_step, metrics)
        # Every rank must take part in this, whatever it has seen.
        if trainer.strategy.reduce_boolean_decision(stop, all=False):
            trainer.should_stop = True
