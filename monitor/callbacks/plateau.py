"""The base of the training callbacks, and `Plateau` for a loop without a framework."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from stablewatch.connectors.fields import signals
from stablewatch.core.criteria import Drift, Slope
from stablewatch.core.errors import DataError, SettingError, one_of
from stablewatch.core.timing import parse_amount
from stablewatch.monitor.config.presets import metric_of, mode_is_known
from stablewatch.monitor.watch.events import Event, PlateauStable
from stablewatch.monitor.watch.interface import Rows, engine_of
from stablewatch.monitor.watch.view.remarks import plateau_remarks
from stablewatch.monitor.watch.watch import Watch

log = logging.getLogger(__name__)

# The logs without the metric before a warning. A validation metric may come long after the first.
_PATIENCE = 200
_ROUNDING = 1e-4  # of a learning rate that is kept in 32 bits


class PlateauCallback:
    """The base of all callbacks: it feeds a metric to a watch, and logs what the watch finds.

    `Plateau` describes the arguments. A subclass calls `_observe` with each log of metrics. When
    that returns True, it sets the rates that `_lowered` gives, or stops the training.
    """

    _can_lower = False  # whether this framework's callback can lower the learning rate

    def __init__(
        self,
        monitor: str,
        percent: float | str,
        per: float,
        duration: float | None = None,
        *,
        drift: bool = False,
        mode: Literal["min", "max"] | None = None,
        stop: bool = True,
        on_event: Callable[[Event], None] | None = None,
        factor: float | None = None,
        min_lr: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if isinstance(options.get("below_lr"), str):
            options["below_lr"] = parse_amount(options["below_lr"])[0]
        self._factor, self._min_lr = self._lowering(factor, min_lr, options.get("below_lr"))
        self.monitor = monitor
        self.stop = stop
        self.on_event = on_event
        # From these, the Hugging Face Trainer can make the callback anew.
        self._arguments = {"monitor": monitor, "percent": percent, "per": per, "duration": duration}
        self._arguments |= {"drift": drift, "stop": stop, **options}
        if mode is not None:
            one_of("mode", mode, ("min", "max"))
            self._arguments["mode"] = mode

        is_score = (mode or signals.mode_of(monitor)) == "max"
        kind = Drift if drift else Slope
        criterion = kind(_share(percent), per, True, "up" if is_score else "down")
        defaults: dict[str, Any] = {
            "name": monitor,
            "metric": metric_of(monitor),
            "mode_is_known": mode_is_known(monitor, mode),
        }
        self.watch = Watch(criterion, per if duration is None else duration, **(defaults | options))
        self._worse = "falling" if is_score else "rising"
        self._misses = 0  # logs that lacked the metric
        self._told: set[str] = set()  # the kinds of warning that have been given

    def _lowering(
        self, factor: float | None, min_lr: float | None, below_lr: float | None
    ) -> tuple[float, float]:
        """Check and return `factor` and `min_lr`.

        A callback that only stops gets 0 and infinity, so every rate counts as its last.
        """
        if factor is None and min_lr is None:
            return 0.0, math.inf
        if not self._can_lower:
            raise SettingError("only the Lightning and Keras callbacks take factor and min_lr")
        if factor is None or min_lr is None or not (0 < factor < 1 and min_lr > 0):
            raise SettingError("give a factor between 0 and 1, and a min_lr above 0 to stop at")
        if below_lr:
            raise SettingError("below_lr waits for a low rate, so it does not go with factor")
        return factor, min_lr

    def _lowered(self, rates: Sequence[float]) -> list[float]:
        """Return the next rate for each group of weights after a plateau, and restart the watch.

        The list is empty, and the watch is left as it is, if the rate is already at `min_lr`.
        """
        if max(rates, default=0) <= self._min_lr * (1 + _ROUNDING):
            return []
        lowered = [max(rate * self._factor, min(rate, self._min_lr)) for rate in rates]
        log.warning("the learning rate goes down to %.3g", max(lowered))
        self._report(self.watch.reset())
        return lowered

    def _observe(
        self, step: float, metrics: Mapping[str, Any], rates: Sequence[float] = ()
    ) -> bool:
        """Give one log of metrics to the watch. Tell whether to stop or lower the rate now."""
        if diverged := _diverged_metric(metrics):
            self._tell("diverged", f"{diverged} is NaN or infinite, which is no plateau")
            value = math.nan
        elif self.monitor in metrics:
            value = float(metrics[self.monitor])
        else:
            self._note_miss(metrics)
            return False
        lowest_rate = min((rate for rate in rates if rate > 0), default=math.nan)
        events = engine_of(self.watch).take(Rows(0, [step], [value], [lowest_rate]))
        self._report(events)
        if not rates and self._arguments.get("below_lr"):
            self._tell("rate", "below_lr needs the learning rate, and none is known")
        self._warn_of_obstacle()
        is_plateau = bool(events) and events[-1].type == "stable"
        return is_plateau and bool(self.stop or self._factor)

    def _note_miss(self, metrics: Mapping[str, Any]) -> None:
        """Count a log that lacks the metric, and warn once if its name seems to be wrong."""
        self._misses += 1
        if self._misses == _PATIENCE and not self.watch.status.samples:
            log.warning("no metric %r so far, only %s", self.monitor, ", ".join(metrics))

    def _warn_of_obstacle(self) -> None:
        """Warn if the watch is in a state that more training alone may not end."""
        status = self.watch.status
        if status.still_since is not None:
            self._tell("frozen", f"{self.monitor} has not plateaued: {status.describe()}")
        elif status.state == "too_slow":
            self._tell("slow", f"{self.monitor} is logged too seldom: {status.describe()}")
        elif status.state == "mode_unknown":
            self._tell(
                "mode",
                f'{self.monitor} has not fallen; give mode="max" if higher is better, or "min"',
            )
        elif status.state == "worsening":
            self._tell(
                "worse", f"{self.monitor} is certain to be {self._worse}, which is no plateau"
            )

    def _report(self, events: list[Event]) -> None:
        """Log the events, and pass each to `on_event`."""
        for event in events:
            if isinstance(event, PlateauStable):
                news = "has plateaued" if event.course == "flat" else f"has been {event.course}"
                remarks = plateau_remarks(event, "{:.4g}".format, "step {:.0f}".format)
                log.warning("%s %s since step %.0f%s", self.monitor, news, event.onset, remarks)
            elif getattr(event, "reason", "") != "reset":
                log.warning(
                    "%s has left the plateau it was on since step %.0f", self.monitor, event.onset
                )
            if self.on_event:
                self.on_event(event)

    def _tell(self, kind: str, message: str) -> None:
        """Log a warning, unless one of this kind has been given before."""
        if kind not in self._told:
            self._told.add(kind)
            log.warning("%s", message)

    def _restore(self, state: Mapping[str, Any]) -> None:
        """Restore the watch from a checkpoint, or warn and start afresh if that does not fit."""
        try:
            self.watch.restore(state)
        except (SettingError, DataError) as error:
            log.warning("the watch on %s starts afresh: %s", self.monitor, error)


class Plateau(PlateauCallback):
    """Detects the plateau of a metric in a training loop that is written by hand.

    It follows the rules of the loss preset. Plateaus, and what prevents them, are logged.

    Args:
        monitor: The name of the metric. A known name, such as "val_loss" or "accuracy", tells
            which way it improves.
        percent: The metric has plateaued once it improves by less than this percentage in `per`
            steps. It is a number or a text such as "1%".
        per: The number of steps to which `percent` refers.
        duration: The steps for which that must hold (δ). The default is `per`.
        drift: Whether it must hold on average, which a noisy loss shows much sooner. If False,
            the smoothed slope must keep it throughout.
        **options: `mode` is "min" or "max", and says which way the metric improves. With
            `below_lr`, only a plateau at that share of the peak learning rate or less counts.
            `on_event` is a function that is given each event. With `stop=False`, plateaus are
            only reported. Further options, such as `after`, go to `Watch`.

    Attributes:
        watch: The `Watch` that does the test.

    Raises:
        SettingError: An argument has a value that cannot work.

    Example:
        >>> import math, random
        >>> rng = random.Random(0)
        >>> plateau = Plateau("val_loss", percent=1, per=20)
        >>> for epoch in range(500):
        ...     loss = 1 + math.exp(-epoch / 10) + rng.gauss(0, 0.002)
        ...     if plateau.update(epoch, loss):
        ...         break
        >>> 50 < epoch < 100
        True
    """

    def __init__(
        self,
        monitor: str,
        percent: float | str,
        per: float,
        duration: float | None = None,
        *,
        drift: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(monitor, percent, per, duration, drift=drift, **options)

    def update(self, step: float, value: Any, lr: float | None = None) -> bool:
        """Add one value of the metric.

        Args:
            step: The step or epoch at which it was measured.
            value: A number, or a tensor that holds one. NaN blocks a plateau.
            lr: The learning rate in use, which `below_lr` needs.

        Returns:
            Whether to stop, because this value has completed the certificate of a plateau.
            With `stop=False` it is always False.

        Raises:
            DataError: The step is not a finite number.

        Example:
            >>> Plateau("val_loss", percent=1, per=20).update(0, 2.31, lr=0.01)
            False
        """
        return self._observe(step, {self.monitor: value}, [] if lr is None else [float(lr)])

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the test as JSON values, for a checkpoint.

        Example:
            >>> import json
            >>> plateau = Plateau("val_loss", percent=1, per=20)
            >>> checkpoint = json.dumps({"plateau": plateau.state_dict()})
        """
        return self.watch.state()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue the test from a checkpoint.

        A state that is damaged, or has other settings, gets a warning, and the test starts afresh.

        Args:
            state: What `state_dict` returned.

        Example:
            >>> before = Plateau("val_loss", percent=1, per=20)
            >>> before.update(0, 2.31)
            False
            >>> resumed = Plateau("val_loss", percent=1, per=20)
            >>> resumed.load_state_dict(before.state_dict())
            >>> resumed.watch.status.samples
            1
        """
        self._restore(state)


def _share(percent: float | str) -> float:
    """Convert 1, "1" or "1%" to 0.01."""
    if isinstance(percent, str):
        return parse_amount(f"{percent.removesuffix('%')}%")[0]
    return percent / 100


def _diverged_metric(metrics: Mapping[str, Any]) -> str | None:
    """Return the name of a loss or gradient that is NaN or infinite, if there is one.

    A run that has diverged may freeze the watched metric rather than make it NaN.
    """
    for name in metrics:
        if ("loss" in name or signals.is_gradient(name)) and not _is_finite(metrics[name]):
            return name
    return None


def _is_finite(metric: Any) -> bool:
    """Tell whether a metric is finite. One that is not a single number counts as finite."""
    try:
        return math.isfinite(float(metric))
    except (TypeError, ValueError, RuntimeError):
        return True
