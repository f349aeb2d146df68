"""Certify, with a stated error rate, that a signal has become stable. All public names are here."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stablewatch.core import *  # noqa: F403
    from stablewatch.monitor import *  # noqa: F403
    from stablewatch.monitor.callbacks import *  # noqa: F403

# In a clone that has no links, as on Windows, the installed folders serve.
__path__ = pkgutil.extend_path(__path__, __name__)  # noqa: F405
_PACKAGES = "monitor", "core"


def __getattr__(name: str) -> object:
    """Import on first use, so that `stablewatch --help` does not wait for numpy."""
    if name == "__all__":  # without the callbacks, each of which needs its framework
        return [each for own in _PACKAGES for each in import_module(f"{__name__}.{own}").__all__]
    is_own = name.startswith("_") or name in (*_PACKAGES, "connectors")
    for package in () if is_own else (*_PACKAGES, "monitor.callbacks"):
        if name in (module := import_module(f"{__name__}.{package}")).__all__:
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *import_module(__name__).__all__]
