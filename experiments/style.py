"""The one look of every figure and notebook.

The colours are Okabe and Ito's, which readers with any common colour blindness can tell apart.
Series also differ in dashes or markers, so that they survive printing in grey.
"""

from typing import Any

import matplotlib as mpl
from cycler import cycler

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#767676"
BAND = "#DDDDDD"

# The same roles keep the same colours throughout.
EXACT = BLUE
PAPER = VERMILION
THEORY = BLACK

COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")

# A journal's full text width, in inches.
WIDTH = 7.0

_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "errorbar.capsize": 1.5,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
    "figure.dpi": 130,
    "figure.figsize": (WIDTH, 2.9),
    # Matplotlib ships these fonts, so every machine draws the same letters.
    "font.family": ["STIXGeneral", "DejaVu Serif"],
    "font.size": 9.5,
    "grid.color": "#EBEBEB",
    "grid.linewidth": 0.5,
    "image.cmap": "cividis",
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "savefig.dpi": 300,
    "xtick.labelsize": 8.5,
    "xtick.major.width": 0.6,
    "ytick.labelsize": 8.5,
    "ytick.major.width": 0.6,
}


def use() -> None:
    """Apply the style in place of the user's own Matplotlib settings."""
    mpl.rcdefaults()
    mpl.rcParams.update(_SETTINGS)
