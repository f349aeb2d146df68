"""Lets a frozen dataclass carry what is none of its figures."""

from typing import Any, Self


class WithExtras:
    """They stay out of `vars`, `asdict` and comparisons, which callers use on the figures."""

    __slots__ = ("_extras",)

    def _with(self, **extras: object) -> Self:
        object.__setattr__(self, "_extras", getattr(self, "_extras", {}) | extras)
        return self

    def _extra(self, name: str) -> Any:
        return getattr(self, "_extras", {}).get(name)

    def __setstate__(self, state: Any) -> None:
        fields, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(fields)
        self._with(**slots.get("_extras", {}))
