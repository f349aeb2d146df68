"""The console that all commands print to."""

from rich.console import Console


class PlainConsole(Console):
    """Users' names stay text."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, highlight=False)

    def on_broken_pipe(self) -> None:
        """rich would exit with the status that here means "not certified"."""
        raise BrokenPipeError
