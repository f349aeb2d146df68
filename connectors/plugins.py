"""Finds the class for an address, and imports its library only then."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any


def class_for(scheme: str, table: Mapping[str, str], package: str) -> Any:
    """`table` has `module.Class` for each scheme. None for one that it lacks."""
    module, _, name = table.get(scheme.lower(), "").partition(".")
    return getattr(import_module(f"{package}.{module}"), name) if module else None
