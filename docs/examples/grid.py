"""A map of 100-year rainfall from a simulated grid, beside the true levels.

Give a file name to save the map there.
"""

import sys

import numpy as np
from matplotlib import pyplot

import evtmix

YEARS, DAYS = 40, 120  # wet days in a year
lat, lon = np.linspace(50, 56, 30), np.linspace(-6, 2, 40)
hills = np.exp(-((lat[:, None] - 54) ** 2 + (lon + 3) ** 2) / 4)
sea = (lat[:, None] - 50) ** 2 + (lon - 2) ** 2 < 5

truth = evtmix.gpd(0, 5 + 6 * hills, 0.1)
rain = truth.rvs(size=(YEARS * DAYS, *hills.shape), random_state=0)  # in millimetres
rain[:, sea] = np.nan

# The sea's cells cannot be fitted. One warning counts them, and their levels are missing.
batch = evtmix.fit_many(evtmix.gpd, rain, fu=np.quantile(rain, 0.9, axis=0))
levels = batch.return_level(100, sample_rate=DAYS).estimate
true_levels = np.where(sea, np.nan, evtmix.return_level(truth, 100, rate=DAYS))

print(batch)
print(f"Median error of the 100-year level: {np.nanmedian(np.abs(levels / true_levels - 1)):.0%}\n")
top = np.unravel_index(hills.argmax(), hills.shape)
print(f"On the highest hill the true level is {true_levels[top]:.0f} mm.")
print(batch[top].return_level(100, sample_rate=DAYS))

figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
maps = {f"Fitted to {YEARS} years in each cell": levels, "True": true_levels}
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    mesh = ax.pcolormesh(lon, lat, values, vmin=50, vmax=200)
    ax.set(title=title, xlabel="Longitude")
axes[0].set(ylabel="Latitude")
figure.colorbar(mesh, ax=axes, label="100-year daily rainfall (mm)", extend="both")
if sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=100)
    print(f"\nThe map is in {sys.argv[1]}")
