"""Runs a model from its start or its checkpoint to its snapshot.

The integrator is a symplectic leapfrog in two time steps: kicks by self-gravity, with steps in the
host's potential between them.
"""

import json
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.units import MYR, G
from hpcrate.files.folder import result_file
from hpcrate.files.hdf5 import new_hdf5, open_hdf5
from hpcrate.files.opening import DamagedFileError
from hpcrate.files.ownership import bears, check_replaceable, hdf5_stamp
from hpcrate.kernels import _host, _tree
from hpcrate.kernels.simd import simd_path
from hpcrate.mocks.distributions import Plummer
from hpcrate.paper.nbody.host import HostPotential
from hpcrate.paper.nbody.options import Model
from hpcrate.parallel.world import World
from hpcrate.snapshots.writer import OWN_SNAPSHOT, gadget_groups

_LARGEST_DRIFT = 1e-3

CHECKPOINT_VERSION = 1
_SCALARS = ("steps", "first_energy", "largest_drift")
_ARRAYS = ("positions", "velocities", "extremes", "turns")
_OWN_CHECKPOINT = hdf5_stamp(
    lambda file: "format_version" in file.attrs and "model" in file.attrs, set(_ARRAYS)
)


@dataclass
class State:
    """Particles after ``steps`` steps. ``turns`` counts apocentres and pericentres in turn."""

    positions: Floats
    velocities: Floats
    extremes: Floats
    turns: NDArray[np.int32]
    steps: int = 0
    first_energy: float | None = None
    largest_drift: float = 0.0

    @classmethod
    def initial(cls, model: Model) -> "State":
        """Draw a Plummer sphere in isotropic equilibrium."""
        rng, count = np.random.default_rng(model.seed), model.particles
        positions = Plummer(model.satellite_mass, model.satellite_radius).draw(rng, count)
        softened = np.hypot(np.linalg.norm(positions, axis=1), model.satellite_radius)
        # With f ∝ (−E)^(7/2), the square of the speed over the escape speed is Beta(3/2, 9/2).
        speeds = np.sqrt(2 * G * model.satellite_mass / softened * rng.beta(1.5, 4.5, count))
        velocities = rng.standard_normal((count, 3))
        velocities *= (speeds / np.linalg.norm(velocities, axis=1))[:, None]
        velocities += model.velocity - velocities.mean(axis=0)
        return cls(
            positions + model.position, velocities, np.zeros(count), np.zeros(count, np.int32)
        )

    @property
    def pericenters(self) -> NDArray[np.int32]:
        return self.turns // 2


def self_gravity(
    world: World, positions: Floats, mass: float, softening: float, opening_angle: float
) -> Floats:
    """Return rows of acceleration and potential. Every rank passes all particles. Collective."""
    field = np.zeros((len(positions), 4))
    _tree.gravitate(simd_path(), positions, softening, opening_angle, world.rank, world.size, field)
    return G * mass * world.sum(field)


class Integrator:
    """Every rank holds all positions, but moves only its own rows until ``synchronise``."""

    def __init__(self, world: World, model: Model, state: State) -> None:
        self._world, self._model, self._state = world, model, state
        self._host, self._rows = HostPotential.of(model), world.share(model.particles)
        self._field = self._own_field()
        self._track_energy()

    def step(self) -> None:
        state, rows, substeps = self._state, self._rows, self._model.substeps
        step = self._model.duration / self._model.steps * MYR
        state.velocities[rows] += step / 2 * self._field[:, :3]
        arrays = [getattr(state, name)[rows] for name in _ARRAYS]
        _host.advance(
            self._host, arrays[0], arrays[1], arrays[2], arrays[3], step / substeps, substeps
        )
        self.synchronise(("positions",))
        self._field = self._own_field()
        state.velocities[rows] += step / 2 * self._field[:, :3]
        state.steps += 1
        self._track_energy()

    def synchronise(self, names: tuple[str, ...] = _ARRAYS) -> None:
        for name in names:
            values = getattr(self._state, name)
            values[: self._rows.start] = values[self._rows.stop :] = 0
            setattr(self._state, name, self._world.sum(values))

    def _own_field(self) -> Floats:
        model = self._model
        arguments = model.particle_mass, model.softening, model.opening_angle
        return self_gravity(self._world, self._state.positions, *arguments)[self._rows]

    def _track_energy(self) -> None:
        state, rows = self._state, self._rows
        own = np.square(state.velocities[rows]).sum() / 2 + self._field[:, 3].sum() / 2
        own += self._host.field(state.positions[rows])[1].sum()
        energy = float(self._world.sum(own)) * self._model.particle_mass
        state.first_energy = state.first_energy or energy
        state.largest_drift = max(state.largest_drift, abs(energy / state.first_energy - 1))


def simulate(
    world: World,
    model: Model,
    model_file: Path,
    output: Path,
    overwrite: bool,
    interval: float,
    reporter: Reporter,
) -> State:
    """Run the model and write its snapshot, with a checkpoint every ``interval`` seconds."""
    with result_file(world, output, OWN_SNAPSHOT, overwrite, [model_file]) as staged:
        checkpoint = output.with_name(f"{output.name}.checkpoint")
        state = world.from_root(lambda: _starting_state(model, checkpoint, overwrite, reporter))
        integrator, saved = Integrator(world, model, state), time.monotonic()
        with reporter.stage("simulate", model.steps - state.steps) as advance:
            while state.steps < model.steps:
                integrator.step()
                advance(1)
                if world.max(time.monotonic() - saved) >= interval:
                    integrator.synchronise()
                    world.from_root(lambda: _write_checkpoint(checkpoint, staged, model, state))
                    saved = time.monotonic()
        integrator.synchronise()
        if not np.isfinite(state.positions).all():
            raise HpcrateError(
                "the orbits ran beyond the range of float64; shorten --step, or raise --softening"
            )
        world.from_root(lambda: _write_snapshot(staged, model, state))
    world.from_root(lambda: checkpoint.unlink() if bears(_OWN_CHECKPOINT, checkpoint) else None)
    if not state.largest_drift < _LARGEST_DRIFT:
        reporter.warn(
            f"The total energy drifted by {state.largest_drift:.1e} of itself. "
            "Shorten --step, or raise --substeps or --softening."
        )
    return state


def _starting_state(model: Model, checkpoint: Path, overwrite: bool, reporter: Reporter) -> State:
    _check_checkpoint_is_ours(checkpoint)
    if checkpoint.exists():
        stored, state = _read_checkpoint(checkpoint)
        if stored == model:
            reporter.say(f"Resuming from step {state.steps:,} of {model.steps:,}.")
            return state
        if not overwrite:
            other = next(name for name, value in model if value != getattr(stored, name))
            raise HpcrateError(
                f"{checkpoint} is of a model whose {other} is {getattr(stored, other)}; repeat "
                "that to resume it, add --overwrite to start anew, or name another file with -o"
            )
    return State.initial(model)


def _write_snapshot(path: Path, model: Model, state: State) -> None:
    groups = gadget_groups(model.particles, model.particle_mass, time=model.duration * MYR)
    groups["Simulation"] = {
        "model": model.model_dump_json(exclude_none=True),
        "energy_drift": state.largest_drift,
        "hpcrate_version": __version__,
    }
    datasets = {
        "Coordinates": state.positions.astype("<f4"),
        "Velocities": state.velocities.astype("<f4"),
        "ParticleIDs": np.arange(1, model.particles + 1, dtype="<u4"),
        "Pericenters": state.pericenters,
    }
    with new_hdf5(path) as file:
        for name, attributes in groups.items():
            file.create_group(name).attrs.update(attributes)
        for name, values in datasets.items():
            file.create_dataset(f"PartType1/{name}", data=values, compression="gzip", shuffle=True)


def stored_model(path: Path) -> Model | None:
    """Return the model that made a snapshot, if hpcrate simulate wrote it."""
    if not h5py.is_hdf5(path):
        return None
    with open_hdf5(path) as file:
        text = file["Simulation"].attrs.get("model") if "Simulation" in file else None
    return None if text is None else Model.parse(json.loads(text))


def _write_checkpoint(path: Path, scratch: Path, model: Model, state: State) -> None:
    with new_hdf5(scratch) as file:
        file.attrs["format_version"] = CHECKPOINT_VERSION
        file.attrs["model"] = model.model_dump_json(exclude_none=True)
        file.attrs.update({name: getattr(state, name) for name in _SCALARS})
        file.update({name: getattr(state, name) for name in _ARRAYS})
    _check_checkpoint_is_ours(path)
    scratch.replace(path)


def _check_checkpoint_is_ours(path: Path) -> None:
    check_replaceable(path, _OWN_CHECKPOINT, (), "another name")


def _read_checkpoint(path: Path) -> tuple[Model, State]:
    try:
        with open_hdf5(path) as file:
            if file.attrs["format_version"] > CHECKPOINT_VERSION:
                raise HpcrateError(f"{path} comes from a newer hpcrate; upgrade")
            scalars = {name: file.attrs[name].item() for name in _SCALARS}
            state = State(**{name: file[name][:] for name in _ARRAYS}, **scalars)
            return Model.parse(json.loads(file.attrs["model"])), state
    except DamagedFileError:
        raise HpcrateError(f"the checkpoint {path} is damaged; delete it to start again") from None
