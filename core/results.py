"""What the results of both one-off tests can do besides holding their figures."""

import html
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from stablewatch.core.analysis import Analysis
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.extras import WithExtras
from stablewatch.core.given import Given
from stablewatch.core.scene import scene_of
from stablewatch.core.terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(WithExtras):
    """Carries its words and its picture."""

    _TIMES: ClassVar[tuple[str, ...]]

    def _summary(self, terms: Terms, duration: float) -> tuple[str, dict[str, str]]:
        """A headline, and the figures in words."""
        raise NotImplementedError

    def _answering(self, given: Given, analysis: Analysis, duration: float, note: str = "") -> Self:
        own: Any = self
        if timeline := given.timeline:
            times = {
                name: time for name in self._TIMES if (time := getattr(self, name)) is not None
            }
            written = {
                name: tuple(map(timeline.write, time)) if name == "window" else timeline.write(time)
                for name, time in times.items()
            }
            own = replace(own, **written)
        scene = scene_of(analysis, given.terms, getattr(self, "window", None), timeline)
        headline, rows = own._summary(given.terms, duration)  # noqa: SLF001
        return own._with(scene=scene, text=(headline, rows | ({"note": note} if note else {})))  # type: ignore[no-any-return]  # noqa: SLF001

    @property
    def _text(self) -> tuple[str, dict[str, str]] | None:
        return self._extra("text")  # type: ignore[no-any-return]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the readings, their trend and the certified window. It needs matplotlib."""
        if not self._text:
            raise DataError("only a result that comes from a test can be drawn")
        try:
            from matplotlib import pyplot

            from stablewatch.core.drawing import draw
        except ImportError:
            raise SettingError("plot needs matplotlib; run pip install matplotlib") from None
        axes = axes or pyplot.subplots(figsize=(9, 4), layout="constrained")[1]
        draw(axes, self._extra("scene"))
        axes.set_title(textwrap.fill(self._text[0], 90), parse_math=False, fontsize="medium")
        axes.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.16))
        return axes

    def __str__(self) -> str:
        if not self._text:
            return repr(self)
        return "\n".join([self._text[0], *(f"  {k:<14}{v}" for k, v in self._text[1].items())])

    def _repr_html_(self) -> str | None:
        if not self._text:
            return None
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (cell("th", k) + cell("td", html.escape(v)) for k, v in self._text[1].items())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p><b>{html.escape(self._text[0])}</b></p><table>{table}</table>"
