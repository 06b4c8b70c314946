"""Options of ``hpcrate shells``."""

from hpcrate.base.fields import Center, FilePath, Velocity, option
from hpcrate.snapshots.options import ReadSettings


class ShellSettings(ReadSettings):
    center: Center = option((0.0, 0.0, 0.0), "of the host, or auto (default: 0 0 0)", *"XYZ")
    velocity: Velocity = option((0.0, 0.0, 0.0), "of the host, in km/s", "VX", "VY", "VZ")
    host: FilePath | None = option(
        None, "a model file with the host's potential (default: the snapshot's own)", "MODEL.toml"
    )
    no_counts: bool = option(False, "ignore the snapshot's pericentre counts")
