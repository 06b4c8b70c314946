"""limits.csv and limits.png: the expected limit on the cross-section, against mass."""

from pathlib import Path

from hpcrate.files.text import write_csv
from hpcrate.physics.wimps import THERMAL
from hpcrate.runs.detection import Detection
from hpcrate.runs.products import names


def write_limits(folder: Path, detection: Detection) -> None:
    from hpcrate.files.plotting import panels, save_png

    rows = detection.curve or []
    write_csv(folder / names.LIMITS_CSV, rows)
    figure, (axes,) = panels(1, f"Expected 95% limit, {detection.channel} channel")
    masses, limits = ([row[name] for row in rows] for name in ("mass", "cross_section_limit"))
    axes.loglog(masses, limits, label=f"best case, background: {detection.background}")
    axes.axhline(THERMAL, color="0.4", linestyle="--", label="thermal relic")
    axes.set(xlabel="mass [GeV]", ylabel=r"$\langle\sigma v\rangle$ [cm$^3$ s$^{-1}$]")
    axes.grid(linewidth=0.3)
    axes.legend(fontsize="small")
    save_png(figure, folder / names.LIMITS_PNG, dpi=120)
