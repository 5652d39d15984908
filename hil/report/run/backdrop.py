"""What explains a plot against time: when the target was not seen, and the servicer's burns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hil.report import drawing
from hil.report.run.run import Run


def draw(run: Run, *all_axes: Axes) -> None:
    """Also sets the time axis, which is labelled on the last alone."""
    unseen, burns = run.clock(run.unseen_s()), run.clock(run.burn_times_s())
    for axes in all_axes:
        full_height = axes.get_xaxis_transform()
        if len(unseen):
            axes.broken_barh(
                [(start, end - start) for start, end in unseen.tolist()],
                (0, 1),
                transform=full_height,
                facecolor=drawing.SHADE,
                zorder=0,
                label="target not seen",
                rasterized=len(unseen) > 200,
            )
        if len(burns):
            marks: dict[str, Any] = {
                "transform": full_height,
                "color": drawing.INK,
                "rasterized": len(burns) > 200,
            }
            if len(burns) <= 40:
                lines = np.repeat(burns, 3), np.tile([0, 1, np.nan], len(burns))
                axes.plot(*lines, ":", linewidth=0.6, scaley=False, **marks)
            axes.plot(burns, 0 * burns + 1, "v", ms=5, label="burn", clip_on=False, **marks)
        axes.set_xlim(run.clock.limits)
        axes.tick_params(labelbottom=axes is all_axes[-1])
    run.clock.along(all_axes[-1])
