"""Secrets come from the environment or from a file. No message may quote one."""

import os
from pathlib import Path

from stablewatch.connectors.errors import ConnectorError

_LONGEST = 65535


def read_secret(name: str, variable: str | None, file: str | None, folder: Path) -> str | None:
    """The secret of the settings `name`_env and `name`_file.

    Their values are not quoted either, since the secret itself is often put there by mistake.
    """
    if variable and file:
        raise ConnectorError(f"give {name}_env or {name}_file, not both")
    if variable:
        secret, origin = os.environ.get(variable, ""), f"the variable that {name}_env names"
    elif file:
        origin = f"the file that {name}_file names"
        try:
            with (folder / Path(file).expanduser()).open("rb") as handle:
                raw = handle.read(_LONGEST + 1)
            wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
            secret = raw.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise ConnectorError(f"{origin} cannot be read ({error.strerror})") from None
        except (ValueError, RuntimeError):
            raise ConnectorError(f"{origin} cannot be read as UTF-8 text") from None
    else:
        return None
    if not secret:
        raise ConnectorError(f"{origin} is empty or not set")
    if not secret.isprintable() or len(secret.encode()) > _LONGEST:
        raise ConnectorError(f"{origin} must hold one line of text")
    return secret
