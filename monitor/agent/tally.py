"""What one watch of the config has done since the start, on all its streams."""

from collections import Counter
from dataclasses import dataclass, field

from stablewatch.monitor.watch import Drop, Watch


@dataclass
class Tally:
    offered: int = 0
    dropped: Counter[Drop] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    looks: int = 0
    look_seconds: float = 0.0

    def add(self, watch: Watch, offered: int, seconds: float) -> None:
        """After the watch has taken this long over so many samples."""
        self.offered += offered
        if watch._drops:
            self.dropped.update(watch._drops)
        if looks := watch._tracker.looks:
            self.looks += looks
            self.look_seconds += seconds
        forget_counts(watch)


def forget_counts(watch: Watch) -> None:
    watch._drops.clear()
    watch._tracker.looks = 0
