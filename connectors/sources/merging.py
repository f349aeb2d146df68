"""Makes one stream of the files of one run: its checkpoints, or the parts of a resumed one."""

from dataclasses import asdict, dataclass, field, replace

import numpy as np

from stablewatch.connectors.items import Item, Refusal, Reset, Samples, State

_REMEMBERED = 1000


@dataclass
class _Run:
    """One channel of a merged stream. Its fields are part of the state folder's format."""

    latest: float | None = None
    part: str = ""  # that is being read
    is_repeating: bool = False  # whether that began as an earlier one did
    beginnings: list[list[float]] = field(default_factory=list)
    finished: list[str] = field(default_factory=list)


class Merger:
    """Renames the items of each part, and passes over the history that a checkpoint repeats."""

    def __init__(self, saved: State | None) -> None:
        self._runs = {key: _Run(**each) for key, each in (saved or {}).items()}

    def state(self) -> State:
        return {key: asdict(run) for key, run in self._runs.items()}

    def merged(self, items: list[Item], part: str, stream: str) -> list[Item]:
        kept: list[Item] = []
        for item in items:
            if isinstance(item, Samples | Reset | Refusal):
                item = replace(item, stream=stream + item.stream.removeprefix(part))
            if not isinstance(item, Samples) or len((item := self._fresh(item, part)).times):
                kept.append(item)
        return kept

    def _fresh(self, samples: Samples, part: str) -> Samples:
        run = self._runs.setdefault(
            repr((samples.stream, *samples.channel, samples.column)), _Run()
        )
        if part in run.finished:  # two that grow side by side are two runs
            return samples.after(len(samples.times))
        if part != run.part:
            first = [float(samples.times[0]), float(np.nan_to_num(samples.values[0]))]
            run.finished = [*run.finished[-_REMEMBERED:], run.part]
            run.part, run.is_repeating = part, first in run.beginnings
            run.beginnings = [*run.beginnings[-_REMEMBERED:], *[first] * (not run.is_repeating)]
        if run.is_repeating and run.latest is not None:
            later = np.asarray(samples.times) > run.latest
            run.is_repeating = not later.any()
            samples = samples.after(int(later.argmax()) if later.any() else len(later))
        if len(samples.times):
            run.latest = float(samples.times[-1])
        return samples
