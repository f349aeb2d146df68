"""For a training loop that is written by hand."""

from collections.abc import Mapping
from typing import Any

from stablewatch.monitor.callbacks.plateau import PlateauCallback


class Plateau(PlateauCallback):
    """Tells when the metric `monitor` improves by less than `percent` per `per` steps, on average.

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
