"""Remakes hpcrate/data/channels.json from the photon table of PPPC 4 DM ID.

    python tools/fit_channels.py AtProduction_gammas.dat

Each channel is a product of two narrow matrices, one by mass and one by x: a truncated singular
value decomposition of the cube root of dN / dlog x.
"""

import json
import sys
from pathlib import Path

import numpy as np

from hpcrate.gamma.channels import CHANNELS, COMPRESSION, FIT, ChannelTable, read_channel

RANK = 8
LEAST_LOG_X = -7  # 10 MeV, at the greatest mass
CREDIT = (
    "A fit to the photon spectra of Cirelli et al. (2011), JCAP 03, 051 (PPPC 4 DM ID), with the "
    "electroweak corrections of Ciafaloni et al. (2011), JCAP 03, 019. Their table, and so this "
    "file, is under CC BY-SA 4.0."
)


def main(path: Path) -> None:
    channels = {}
    for name in CHANNELS:
        table = read_channel(path, name)
        kept = table.log_x >= LEAST_LOG_X
        left, sizes, right = np.linalg.svd(table.values[:, kept] ** (1 / COMPRESSION), False)
        by_mass, by_x = np.round(left[:, :RANK] * sizes[:RANK], 4), np.round(right[:RANK], 4)
        fit = ChannelTable.from_factors(name, table.masses, table.log_x[kept], by_mass, by_x)
        ratios = [
            fit.spectrum(m).photon_yield / table.spectrum(m).photon_yield for m in table.masses
        ]
        print(
            f"{name:>4}: photons above 1 GeV are {min(ratios):.4f} to {max(ratios):.4f} of the "
            "table's"
        )
        channels[name] = {
            "masses": table.masses.tolist(),
            "by_mass": by_mass.tolist(),
            "by_x": by_x.tolist(),
        }
    content = {"credit": CREDIT, "log_x": table.log_x[kept].tolist(), "channels": channels}
    FIT.write_text(json.dumps(content, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
