"""Writes tables and pictures so that a failure leaves the earlier file as it was."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from stablewatch.connectors.errors import ConnectorError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft beside it takes its place once it is whole."""
    if path.exists() and not path.is_file():  # such as /dev/stdout
        with path.open("wb") as output:
            yield output
        return
    target = path.resolve()
    draft = target.with_name(f".stablewatch-{os.getpid()}{target.suffix}")
    try:
        with draft.open("wb") as output:
            yield output
            output.flush()
            os.fsync(output.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        why = error.strerror or str(error)
        if isinstance(error, PermissionError) and os.name == "nt":
            why += "; is it open in another program?"
        kept = "; the earlier file is unchanged" if target.exists() else ""
        raise ConnectorError(f"cannot write {path} ({why}){kept}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
