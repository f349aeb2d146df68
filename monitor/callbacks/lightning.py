"""The plateau callback for PyTorch Lightning."""

import math
from typing import Any

try:
    from lightning.pytorch import Callback
except ImportError:
    from pytorch_lightning import Callback

from stablewatch.core.errors import SettingError
from stablewatch.monitor.callbacks.plateau import PlateauCallback

# So many steps in a row with NaN or infinite gradients count as divergence. In mixed precision, a
# single such step is routine, and is skipped.
_BAD_STEPS = 10


class LightningPlateau(PlateauCallback, Callback):
    """Stops a Lightning Trainer, or lowers its learning rate, once a metric has plateaued.

    Steps are optimiser steps. The state is part of Lightning's checkpoints, so a resumed run
    continues the test. The Trainer calls the methods.

    Args:
        monitor: The name under which the metric is logged, such as "val_loss".
        percent: The metric has plateaued once it improves by less than this percentage in `per`
            steps. It is a number or a text such as "1%".
        per: The number of steps to which `percent` refers.
        duration: The steps for which that must hold (δ). The default is `per`.
        drift: Whether it must hold on average, which a noisy loss shows much sooner. By default
            the smoothed slope must keep it throughout.
        mode: Which way the metric improves, "min" or "max". By default its name tells.
        stop: Whether a plateau ends the training. If False, it is only reported.
        on_event: A function that is given each event.
        factor: What each plateau multiplies the learning rate by. It needs `min_lr`.
        min_lr: The lowest learning rate. Training ends at the first plateau at that rate.
        **options: `below_lr` and the other options of `Plateau`.

    Raises:
        SettingError: An argument has a value that cannot work. When fitting starts: `factor`
            meets a scheduler.

    Example:
        Given a LightningModule `model` that logs "val_loss"::

            lightning.seed_everything(0)
            plateau = LightningPlateau("val_loss", percent=1, per=100, drift=True)
            lightning.Trainer(callbacks=[plateau], max_epochs=500).fit(model)
            print(plateau.watch.status.state)  # prints: stable
    """

    _can_lower = True
    _seen: Any = None  # the metric's latest value
    _hook = ""  # at which the metric last changed
    _bad_steps = 0  # in a row, whose gradients were not finite

    @property
    def state_key(self) -> str:
        """Return the key of this callback in a checkpoint, which differs for each metric."""
        return f"{type(self).__name__}[{self.monitor}]"

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the test as JSON values, for Lightning's checkpoint."""
        return self.watch.state()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Continue the test from a checkpoint, or warn and start afresh if that does not fit."""
        self._restore(state_dict)

    def on_fit_start(self, trainer: Any, *_: Any) -> None:
        """Refuse a scheduler beside `factor`, because it would undo the lowered rate."""
        if self._factor and trainer.lr_scheduler_configs:
            raise SettingError("factor lowers the learning rate itself, so use no scheduler")

    def on_before_optimizer_step(self, trainer: Any, module: Any, *_: Any) -> None:
        """Count the steps in a row whose gradients are not finite, since Lightning logs none.

        NaN spreads back to the first layer, so only that one is looked at.
        """
        gradients = (weights.grad for weights in module.parameters() if weights.grad is not None)
        first = next(gradients, None)
        is_bad = first is not None and not first.is_sparse and not first.isfinite().all()
        self._bad_steps = self._bad_steps + 1 if is_bad else 0

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        """Test a metric that is logged with each batch."""
        self._check(trainer, "batch")

    def on_validation_end(self, trainer: Any, *_: Any) -> None:
        """Test a metric that is logged by the validation."""
        self._check(trainer, "validation")

    def on_train_epoch_end(self, trainer: Any, *_: Any) -> None:
        """Test a metric that is logged at the end of an epoch."""
        self._check(trainer, "epoch")

    def _check(self, trainer: Any, hook: str) -> None:
        """Test the metric if it is new at this hook, and act on a plateau."""
        if trainer.state.fn != "fit":
            return
        metrics = dict(trainer.callback_metrics)
        is_fresh = self._is_fresh(metrics.get(self.monitor), hook) and not trainer.sanity_checking
        if self._bad_steps >= _BAD_STEPS:
            metrics["the gradient"] = math.nan
            is_fresh = True
        groups = _groups_with_a_rate(trainer)
        rates = [float(group["lr"]) for group in groups]
        is_due = False
        if is_fresh and trainer.is_global_zero:
            is_due = self._observe(trainer.global_step, metrics, rates)
        # Every rank must take part in this, whatever it has seen.
        if not trainer.strategy.reduce_boolean_decision(is_due, all=False):
            return
        if lowered := self._lowered(rates):
            for group, rate in zip(groups, lowered, strict=True):
                group["lr"] = rate
        elif self.stop:
            trainer.should_stop = True

    def _is_fresh(self, value: Any, hook: str) -> bool:
        """Tell whether the metric has been logged anew. Lightning keeps showing its last value.

        An unchanged value is new only at the hook at which the metric is logged, and never
        after a batch. A missing value or NaN always counts, so that it is noticed.
        """
        before = self._seen
        self._seen = None if value is None else float(value)
        if self._seen is None or math.isnan(self._seen):
            return True
        if self._seen != before:
            self._hook = hook
            return True
        return hook == self._hook and hook != "batch"


def _groups_with_a_rate(trainer: Any) -> list[dict[str, Any]]:
    """Return the parameter groups of all optimizers, but for those that have no learning rate."""
    return [
        group
        for optimizer in getattr(trainer, "optimizers", ())
        for group in optimizer.param_groups
        if group.get("lr") is not None
    ]
