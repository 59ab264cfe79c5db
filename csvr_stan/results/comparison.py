"""A fit beside other estimates."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from csvr_stan.results.figures import indicator_panel
from csvr_stan.results.panels import ORANGE, Panel, plain

if TYPE_CHECKING:
    from csvr_stan.results.fit import Fit


def overlay_panels(fit: "Fit", reference: pd.DataFrame, label: str) -> list[Panel]:
    def overlaid(name: str, rows: pd.DataFrame) -> Panel:
        panel = indicator_panel(fit, name)

        def paint(axes: Axes) -> None:
            axes.plot(
                rows["year"], rows["median"], "--", color=ORANGE, label=plain(label), zorder=5
            )
            panel.paint(axes)

        return Panel(panel.title, paint)

    return [overlaid(str(name), rows) for name, rows in reference.groupby("indicator", sort=False)]
