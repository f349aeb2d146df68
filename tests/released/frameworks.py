"""Empty stand-ins for the training frameworks, which are too large for these tests."""

import sys
from contextlib import contextmanager
from types import ModuleType

_BASES = {
    "keras.callbacks": ["Callback"],
    "lightning.pytorch": ["Callback"],
    "transformers.trainer_callback": ["ExportableState", "TrainerCallback"],
}
_OURS = [f"stablewatch.monitor.callbacks.{name}" for name in ("huggingface", "keras", "lightning")]


@contextmanager
def imitated():
    for path, names in _BASES.items():
        sys.modules[path] = ModuleType(path)
        vars(sys.modules[path]).update({name: type(name, (), {}) for name in names})
    try:
        yield
    finally:
        for path in [*_BASES, *_OURS]:
            sys.modules.pop(path, None)
