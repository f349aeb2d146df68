"""For PyTorch Lightning."""

import math
from typing import Any

try:
    from lightning.pytorch import Callback
except ImportError:
    from pytorch_lightning import Callback

from stablewatch.core.errors import SettingError
from stablewatch.monitor.callbacks.plateau import PlateauCallback

# In mixed precision, a single step with such gradients is routine, and is skipped.
_BAD_STEPS = 10


class LightningPlateau(PlateauCallback, Callback):
    """Steps are optimiser steps. The state is part of Lightning's checkpoints."""

    _can_lower = True
    _seen: Any = None
    _hook = ""  # at which the metric last changed
    _bad_steps = 0

    @property
    def state_key(self) -> str:
        return f"{type(self).__name__}[{self.monitor}]"

    def state_dict(self) -> dict[str, Any]:
        return self.watch.state()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._restore(state_dict)

    def on_fit_start(self, trainer: Any, *_: Any) -> None:
        if self._factor and trainer.lr_scheduler_configs:
            raise SettingError("factor lowers the learning rate itself, so use no scheduler")

    def on_before_optimizer_step(self, trainer: Any, module: Any, *_: Any) -> None:
        """Lightning logs no gradients. NaN spreads back to the first layer, so look there."""
        first = next((each.grad for each in module.parameters() if each.grad is not None), None)
        is_bad = first is not None and not first.is_sparse and not first.isfinite().all()
        self._bad_steps = self._bad_steps + 1 if is_bad else 0

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer, "batch")

    def on_validation_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer, "validation")

    def on_train_epoch_end(self, trainer: Any, *_: Any) -> None:
        self._check(trainer, "epoch")

    def _check(self, trainer: Any, hook: str) -> None:
        if trainer.state.fn != "fit":
            return
        metrics = dict(trainer.callback_metrics)
        is_fresh = self._is_fresh(metrics.get(self.monitor), hook) and not trainer.sanity_checking
        if self._bad_steps >= _BAD_STEPS:
            metrics["the gradient"], is_fresh = math.nan, True
        optimizers = getattr(trainer, "optimizers", ())
        groups = [group for each in optimizers for group in each.param_groups]
        rates = [float(each["lr"]) for each in groups if each.get("lr") is not None]
        is_due = is_fresh and trainer.is_global_zero
        is_due = is_due and self._observe(trainer.global_step, metrics, rates)
        # Every rank must take part in this, whatever it has seen.
        if not trainer.strategy.reduce_boolean_decision(is_due, all=False):
            return
        if lowered := self._lowered(rates):
            for group, rate in zip(groups, lowered, strict=True):
                group["lr"] = rate
        elif self.stop:
            trainer.should_stop = True

    def _is_fresh(self, value: Any, hook: str) -> bool:
        """Lightning keeps showing a metric's last value, which is new only where it is logged."""
        before, self._seen = self._seen, None if value is None else float(value)
        if self._seen is None or math.isnan(self._seen):
            return True
        if self._seen != before:
            self._hook = hook
            return True
        return hook == self._hook != "batch"
