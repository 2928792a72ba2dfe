"""Draw the hidden epidemic curve and the forecast over the data: `python figure.py outbreak.png`.

Run it in the folder that holds results/.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import DateFormatter

import kaspe

data = pd.read_csv(Path(__file__).with_name("in_bed.csv"), parse_dates=["date"])
found = kaspe.load("flu").unobserved
next_week = pd.date_range(data.date.iloc[-1], periods=8)[1:]

figure, ax = plt.subplots(figsize=(6.5, 3), layout="constrained")
for table, dates, label in (
    (found["infected"], data.date, "infected, given the counts"),
    (found["next_week"], next_week, "forecast of the counts"),
):
    [line] = ax.plot(dates, table["q50"], label=label)
    for low, high in (("q2.5", "q97.5"), ("q25", "q75")):
        ax.fill_between(dates, table[low], table[high], color=line.get_color(), alpha=0.2, lw=0)
ax.plot(data.date, data.in_bed, "o", color="0.1", ms=3.5, label="counted in bed")
ax.set_yscale("function", functions=(lambda x: x.clip(0) ** 0.5, lambda x: x**2))
ax.set(ylabel="boys (square-root scale)", ylim=(0, 400), yticks=[0, 10, 50, 100, 200, 300])
ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=130)
