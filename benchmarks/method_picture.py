"""Draw docs/images/method.png: two systems on common streams, and the bounds on their difference.

python benchmarks/method_picture.py
"""

import math

import numpy as np
from matplotlib.figure import Figure
from model_tables import ROOT

from rsbandit._inference.sequences import Series, skew_corrected, student

STREAMS, SHOWN, RISK = 400, 25, 0.05
LEADER, RIVAL, GREY = "#d55e00", "#0072b2", "#8c8c8c"


def lower_bounds(differences):
    """After each count from 2, the highest value that the mean is shown to be above."""
    offsets, bounds = np.geomspace(1e-3, 1e3, 2000), []
    for n in range(2, len(differences) + 1):
        seen = differences[:n]
        series = Series(float(n), seen.mean(), n * seen.var(), seen.min(), seen.max())
        enough = student(float(n), offsets, skew_corrected(series, offsets)) >= -math.log(RISK)
        bounds.append(seen.mean() - offsets[enough.argmax()] if enough.any() else np.nan)
    return np.array(bounds)


def main():
    rng = np.random.default_rng(0)
    luck, other_luck = rng.normal(100, 10, (2, STREAMS))
    leader, rival = luck + rng.normal(0, 1.5, (2, STREAMS)) + [[0], [2.5]]
    figure = Figure(figsize=(8.4, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for values, label, colour in ((leader, "leader", LEADER), (rival, "rival", RIVAL)):
        left.plot(range(1, SHOWN + 1), values[:SHOWN], ".-", color=colour, label=label)
    left.set(xlabel="stream", ylabel="cost", title="Both have the same luck")
    cases = {
        "paired": (rival - leader, RIVAL),
        "unpaired": (rival - luck + other_luck - leader, GREY),
    }
    for label, (differences, colour) in cases.items():
        bounds = lower_bounds(differences)
        right.plot(range(2, STREAMS + 1), bounds, color=colour, label=label)
        first = 2 + int((bounds > 0).argmax())
        right.plot(first, bounds[first - 2], "o", color=colour)
        right.annotate(f"at {first}", (first, 0), (4, -16), textcoords="offset points")
    right.axhline(0, color="black", linestyle=":", linewidth=0.8)
    right.set(xscale="log", xlim=(3, 2 * STREAMS), ylim=(-10, 3), xlabel="replications of each")
    right.set(
        ylabel="lower bound on rival − leader", title="The evidence is enough once it passes 0"
    )
    for axes in (left, right):
        axes.legend(frameon=False, loc="lower right")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "images" / "method.png", dpi=110)


if __name__ == "__main__":
    main()
