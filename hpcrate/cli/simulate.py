"""Follow a self-gravitating satellite through a static host galaxy."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.paper.nbody import options as simulating
from hpcrate.paper.nbody.simulation import simulate
from hpcrate.parallel.world import World


def configure(parser: ArgumentParser) -> None:
    parser.usage = "hpcrate simulate [MODEL.toml] [-o FILE] [options]"
    parser.epilog = (
        "Each option of the model is also a key of its file; the command line wins. A stopped "
        "simulation resumes when the same command is given again."
    )
    parser.add_argument("model", nargs="?", type=Path, help="a model file (default: M31's merger)")
    add_output(parser, "FILE", "output/MODEL.hdf5")
    add_options(parser, "checkpoints", simulating.CheckpointSettings)
    add_options(parser, "the host (kpc and Msun)", simulating.HostSettings)
    add_options(parser, "the satellite", simulating.SatelliteSettings)
    add_options(parser, "the integration", simulating.StepSettings)


def execute(world: World, options: dict[str, Any]) -> None:
    path = options.pop("model") or simulating.M31_MODEL
    output = options.pop("output") or Path("output", f"{path.stem}.hdf5")
    overwrite, saving = (
        options.pop("overwrite"),
        {"checkpoint_every": options.pop("checkpoint_every")},
    )
    interval = simulating.CheckpointSettings.parse(saving, flag).checkpoint_every
    model = world.from_root(lambda: simulating.load_model(path, options))
    reporter = reporter_for(world)
    reporter.say(f"{model.particles:,} particles, {model.duration:g} Myr, {model.steps:,} steps")
    state = simulate(world, model, path, output, overwrite, interval, reporter)
    shares = np.bincount(state.pericenters) / model.particles
    passed = ", ".join(f"{n}: {share:.0%}" for n, share in enumerate(shares) if share >= 0.005)
    reporter.say(f"Largest drift of the total energy: {state.largest_drift:.1e}")
    reporter.say(f"Mass by pericentre passages: {passed}\nWrote {output}")
