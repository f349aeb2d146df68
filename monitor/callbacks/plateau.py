"""What the callbacks of all frameworks share, and the one for no framework."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from stablewatch.connectors.parsing import signals
from stablewatch.core.criteria import Drift, Slope
from stablewatch.core.errors import DataError, SettingError, one_of
from stablewatch.core.timing import parse_amount
from stablewatch.monitor.config.presets import metric_of
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.watch import Watch

log = logging.getLogger(__name__)

# A validation metric may come long after the first training logs.
_PATIENCE = 200


class PlateauCallback:
    """Watches the metric `monitor` until it falls by less than `percent` per `per` steps.

    That must hold for `duration` steps, by default `per`: at every moment, or with `drift` on
    average, which a noisy loss shows much sooner. Then `on_event` is called, and with `stop`
    training ends. A score is watched until it stops rising: one with a known name such as
    accuracy, or any with `mode="max"`. Further options, such as `after` for a warm-up, go to
    `Watch`.
    """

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
        **options: Any,
    ) -> None:
        super().__init__()
        self.monitor, self.stop, self.on_event = monitor, stop, on_event
        self._arguments = {"monitor": monitor, "percent": percent, "per": per, "duration": duration}
        self._arguments |= {"drift": drift, "stop": stop, **options}
        if mode is not None:
            one_of("mode", mode, ("min", "max"))
            self._arguments["mode"] = mode
        is_score = (mode or signals.mode_of(monitor)) == "max"
        direction: Literal["up", "down"] = "up" if is_score else "down"
        share = (
            parse_amount(f"{percent.removesuffix('%')}%")[0]
            if isinstance(percent, str)
            else percent / 100
        )
        criterion = (Drift if drift else Slope)(share, per, True, direction)
        duration = per if duration is None else duration
        defaults: dict[str, Any] = {"name": monitor, "metric": metric_of(monitor, mode)}
        self.watch = Watch(criterion, duration, **(defaults | options))
        self._worse = "falling" if direction == "up" else "rising"
        self._misses = 0
        self._told: set[str] = set()

    def _observe(self, step: float, metrics: Mapping[str, Any]) -> bool:
        """Tell whether training should stop now."""
        # A run that has diverged may freeze the watched metric rather than make it NaN.
        vital = (name for name in metrics if "loss" in name or signals.is_gradient(name))
        if diverged := next((name for name in vital if not _is_finite(metrics[name])), None):
            self._tell("diverged", f"{diverged} is NaN or infinite, which is no plateau")
        elif self.monitor not in metrics:
            self._misses += 1
            if self._misses == _PATIENCE and not self.watch.status.samples:
                log.warning("no metric %r so far, only %s", self.monitor, ", ".join(metrics))
            return False
        events = self.watch.update(step, math.nan if diverged else float(metrics[self.monitor]))
        for event in events:
            news = "has plateaued" if event.type == "stable" else "has left the plateau it was on"
            news = (
                f"has been {self._worse}" if getattr(event, "course", "") == self._worse else news
            )
            log.warning("%s %s since step %.0f", self.monitor, news, event.onset)
            if self.on_event:
                self.on_event(event)
        if (status := self.watch.status).still_since is not None:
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
        return self.stop and bool(events) and events[-1].type == "stable"

    def _tell(self, kind: str, message: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            log.warning("%s", message)

    def _restore(self, state: Mapping[str, Any]) -> None:
        try:
            self.watch.restore(state)
        except (SettingError, DataError) as error:
            log.warning("the watch on %s starts afresh: %s", self.monitor, error)


class Plateau(PlateauCallback):
    """For a loop that is written by hand.

    Tells when the metric `monitor` improves by less than `percent` per `per` steps, on average.

    It follows the rules of the loss preset, and takes the arguments of the callbacks.

    >>> import math, random
    >>> rng, plateau = random.Random(0), Plateau("val_loss", percent=1, per=20)
    >>> losses = (1 + math.exp(-epoch / 10) + rng.gauss(0, 0.002) for epoch in range(500))
    >>> 50 < next(epoch for epoch, loss in enumerate(losses) if plateau.update(epoch, loss)) < 90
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

    def update(self, step: float, value: Any) -> bool:
        """Whether this value has completed a certificate."""
        return self._observe(step, {self.monitor: value})

    def state_dict(self) -> dict[str, Any]:
        """JSON values, for a checkpoint."""
        return self.watch.state()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._restore(state)


def _is_finite(metric: Any) -> bool:
    try:
        return math.isfinite(float(metric))
    except (TypeError, ValueError, RuntimeError):  # not a single number
        return True
