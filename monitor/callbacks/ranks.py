"""In distributed training with PyTorch, the first process tests and the others follow it."""

import sys
from typing import Any


def _group() -> Any:
    distributed = sys.modules.get("torch.distributed")
    is_running = distributed and distributed.is_available() and distributed.is_initialized()
    return distributed if is_running and distributed and distributed.get_world_size() > 1 else None


def is_distributed() -> bool:
    return _group() is not None


def is_first() -> bool:
    return (group := _group()) is None or group.get_rank() == 0


def agreed(decision: bool) -> bool:
    """That of the first process. Every process must call it."""
    shared = [decision]
    if group := _group():
        group.broadcast_object_list(shared, 0)
    return shared[0]
