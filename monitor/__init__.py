"""The live watch and its agent. The names below are public; the modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stablewatch.monitor.detector import StabilityDetector
    from stablewatch.monitor.events import (
        Event,
        Excursion,
        ExcursionEnded,
        GroupStable,
        Stable,
        StableEnded,
    )
    from stablewatch.monitor.group import Group
    from stablewatch.monitor.status import Status
    from stablewatch.monitor.watch import Watch

__all__ = [
    "Event",
    "Excursion",
    "ExcursionEnded",
    "Group",
    "GroupStable",
    "StabilityDetector",
    "Stable",
    "StableEnded",
    "Status",
    "Watch",
]

_HOMES = {"Group": "group", "StabilityDetector": "detector", "Status": "status", "Watch": "watch"}


def __getattr__(name: str) -> object:
    """Import on first use, so that `stablewatch --help` does not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'events')}"), name)
