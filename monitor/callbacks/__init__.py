"""Callbacks that alert or stop training when a loss has plateaued. Each imports its framework."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stablewatch.monitor.callbacks.huggingface import HuggingFacePlateau
    from stablewatch.monitor.callbacks.keras import KerasPlateau
    from stablewatch.monitor.callbacks.lightning import LightningPlateau

__all__ = ["HuggingFacePlateau", "KerasPlateau", "LightningPlateau"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.removesuffix('Plateau').lower()}"), name)
