"""The two ways a call can be wrong, and the checks that raise them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real

# Squares of anything between these limits neither overflow nor vanish.
LARGEST = 1e100
SMALLEST = 1e-100


class SettingError(ValueError):
    """An argument, option or config key has a value that cannot work."""


class DataError(ValueError):
    """The samples cannot be tested as they are."""


@contextmanager
def adding(cause: str) -> Iterator[None]:
    """Has a DataError name this likely cause too, if there is one."""
    try:
        yield
    except DataError as error:
        raise (DataError(f"{error}; {cause}") if cause else error) from None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Has a SettingError begin with the name of the setting."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{name} {error}") from None


def number(name: str, value: object) -> float:
    """Return a setting as a float, or refuse it by name."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < LARGEST:
        raise SettingError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    checked = number(name, value)
    if checked < SMALLEST:
        raise SettingError(f"{name} must be greater than 0, not {checked:g}")
    return checked


def not_negative(name: str, value: object) -> float:
    checked = number(name, value)
    if checked < 0:
        raise SettingError(f"{name} must be 0 or more, not {checked:g}")
    return checked


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SettingError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def refuse_keys(function: str, others: Mapping[str, object]) -> None:
    """For arguments that it does not take, some of which `stable_periods` does."""
    for name in others:
        is_there = name in ("preset", "value", "valid", "max_rate", "flatline", "after", "mode")
        hint = f"; stable_periods(data, {name}=…) takes it" if is_there else ""
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}{hint}")
