"""Reads the pickles of earlier releases. They name modules, and those of b210356 inner objects."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "stablewatch.monitor"
# For each former module: where its public classes are now, or its inner classes.
_MOVED = {"watch": "watch", "group": "group", "events": "events", "status": "view.status"}
_MOVED |= {
    "watch.single": "watch",
    "watch.status": "view.status",
    "watch.forecast": "view.forecast",
}
_INNER = {
    "baseline": "BaselineMean",
    "buffer": "RollingBuffer",
    "cleaning": "Rules Cleaner",
    "excursions": "Excursions",
    "folding": "Waiting",
    "periods": "Periods",
    "settings": "Settings",
    "tracker": "Tracker",
}


class _Attributes:
    """Stands in for any inner class, and only holds what the pickle says."""


def former_home(module: str) -> Callable[[str], object]:
    """A `__getattr__` that finds the classes that this module had."""
    short = module.removeprefix(f"{_PACKAGE}.")

    def find(name: str) -> object:
        if short in _MOVED and name[:1].isupper():
            return getattr(import_module(f"{_PACKAGE}.watch.{_MOVED[short]}"), name)
        if name in _INNER.get(short, "").split():
            return _Attributes
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def add_former_modules() -> None:
    for short in {*_MOVED, *_INNER} - {"watch"}:
        module = sys.modules[f"{_PACKAGE}.{short}"] = ModuleType(f"{_PACKAGE}.{short}")
        vars(module)["__getattr__"] = former_home(module.__name__)


def group(pickled: dict[str, Any]) -> dict[str, Any]:
    return _without_underscores(pickled)


def watch(pickled: dict[str, Any]) -> dict[str, Any]:
    """Its arguments and a state of format 2, whose keys were the names of the attributes."""
    if "_tracker" not in pickled:
        return pickled
    arguments = vars(pickled["_settings"]) | vars(pickled["_settings"].rules)
    arguments |= {"period": "forever"} if arguments["forever"] else {}
    names = "name stream criterion duration bandwidth alpha period horizon every calibration"
    names += " max_gap resolution nan seed max_noise excursions excursion_alpha"
    names += " valid max_rate flatline max_discarded"
    tracker, buffer = pickled["_tracker"], pickled["_buffer"]
    parts = {"tracker": tracker, "periods": tracker.periods, "excursions": tracker._excursions}
    parts |= {"buffer": buffer, "waiting": buffer._waiting, "baseline": buffer.baseline}
    parts["cleaner"] = pickled["_cleaner"]
    attributes = {"watch": pickled} | {name: vars(part) for name, part in parts.items() if part}
    state = {
        f"{part}.{name}": value
        for part, own in attributes.items()
        for name, value in _without_underscores(own).items()
        if not isinstance(value, dict)
    }
    return {"arguments": {name: arguments[name] for name in names.split()}, "state": state}


def _without_underscores(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name.lstrip("_"): value for name, value in attributes.items()}
