"""The smooth density around a centre, as ellipsoids whose shape may change with the radius.

The particles are counted by shell and by direction, and the model is fitted to these counts. The
shape takes a random walk in ln r, whose pace the counts decide. So where particles are few, it
leans on that of the shells beside them, and its error says how far. A direction that is far too
full holds a clump, and is left out.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpcrate.base.arrays import Floats, settled
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING
from hpcrate.kernels.sectors import cube_directions, direction_sums
from hpcrate.parallel.particles import ParticleSet

_SQUARES = 6  # along a side of each face of the cube
_STEP = math.log(2) / 2  # in ln r: the width of a shell, and the spacing of the model's nodes
_SHELLS = 40
_FEWEST_WITHIN, _FEWEST_FITTED, _FEWEST_SHELLS = 30, 500, 4
# Beyond this share of the mass, the edge of a mock or a cut-out would set the shape.
_OUTERMOST_SHARE = 0.8
_SCATTER = 0.1  # of a real halo's cells about any ellipsoid
_BEND = 0.25  # the usual change of the logarithmic slope from one shell to the next
# The drift of ln(a/b) over an e-fold of the radius. That of simulated haloes is about 0.1.
_PACES = np.geomspace(0.025, 0.2, 7)
_CROWDED, _CROWDED_SIGMAS, _FADE = 1.5, 4, 1.5  # as for the sectors of the fit
_STEPS, _STEPS_WITH_CLUMPS = 12, 4
_LEAST_EIGENVALUE = 0.03  # of a shape's matrix, for an axis ratio of about 1/7

# An orthonormal basis of the symmetric matrices that have no trace.
BASIS = np.array(
    [
        np.diag([1, -1, 0]) / math.sqrt(2),
        np.diag([1, 1, -2]) / math.sqrt(6),
        *(
            (np.outer(a, b) + np.outer(b, a)) / math.sqrt(2)
            for a, b in np.eye(3)[[[0, 1], [0, 2], [1, 2]]]
        ),
    ]
)
_PER_LOG_RATIO = math.sqrt(2)  # A shape's coefficient is so many times the ln(a/b) that it gives.


@dataclass(frozen=True)
class Isodensity:
    """Gives ρ as a broken power law of r √(nᵀ M n), with the direction n and the shape M(r)."""

    nodes: Floats  # ln r in the middle of each shell
    # For each node ln ρ, and then for each node the five coefficients of M − 1.
    parameters: Floats
    covariance: Floats
    pace: float
    scatters: Floats  # of each shell's cells about the model, beyond their Poisson noise

    @property
    def inner_radius(self) -> float:
        return math.exp(self.nodes[0] - _STEP / 2)

    @property
    def outer_radius(self) -> float:
        return math.exp(self.nodes[-1] + _STEP / 2)

    def log_densities(self, offsets: Floats) -> Floats:
        """Return ln ρ at these offsets from the centre, up to a constant."""
        return _evaluate(self.nodes, self.parameters, *_polar(offsets))[0]

    def gradients(self, offsets: Floats) -> Floats:
        """Return the derivatives of those values by the parameters."""
        return _gradients(self.nodes, self.parameters, *_polar(offsets))


def fit_isodensity(
    particles: ParticleSet, center: Floats, inner_radius: float, outer_radius: float
) -> Isodensity | None:
    """Fit the particles between two radii, or return None if they are too few. Collective."""
    tree, world, fine = particles.tree, particles.world, BINS_PER_DOUBLING // 2

    def summed(weights: Floats | None) -> Floats:
        sums = direction_sums(tree, weights, center, outer_radius, fine * _SHELLS, _SQUARES)
        return np.asarray(world.sum(sums.reshape(_SHELLS, fine, -1).sum(axis=1)))

    counts, mean_mass = summed(None), particles.common_mass
    if mean_mass is None:
        masses = summed(tree.masses)
        mean_mass = masses.sum() / max(counts.sum(), 1) or 1.0
        counts = settled(masses / mean_mass)
    nodes = math.log(outer_radius) + _STEP * (np.arange(-_SHELLS, 0) + 0.5)
    below = np.cumsum(counts.sum(axis=1)) - counts.sum(axis=1)
    is_fitted = (below >= _FEWEST_WITHIN) & (np.exp(nodes - _STEP / 2) >= inner_radius)
    is_fitted &= (
        mean_mass * (below + counts.sum(axis=1) / 2) < _OUTERMOST_SHARE * particles.snapshot_mass
    )
    if is_fitted.sum() < _FEWEST_SHELLS or counts[is_fitted].sum() < _FEWEST_FITTED:
        return None
    return world.from_root(lambda: _fit(nodes[is_fitted], counts[is_fitted]))


def _fit(nodes: Floats, counts: Floats) -> Isodensity:
    """Maximise the posterior by Gauss-Newton steps, from a round halo."""
    solid_angles, cell_tensors = _cells()
    volumes = np.exp(3 * (nodes - nodes[0]))[:, None] * solid_angles
    places = np.repeat(nodes, len(solid_angles)), np.tile(cell_tensors, (len(nodes), 1))
    means = np.log(np.maximum(counts.sum(axis=1), 1) / volumes.sum(axis=1))
    size = 6 * len(nodes)
    model = Isodensity(nodes, np.append(means, np.zeros(size - len(nodes))), np.eye(size), 0, nodes)
    steady, drifting = _priors(len(nodes))
    for step in range(_STEPS):
        expected = volumes * np.exp(_evaluate(nodes, model.parameters, *places)[0]).reshape(
            counts.shape
        )
        residuals, weights, scatters = _weigh_cells(counts, expected, step >= _STEPS_WITH_CLUMPS)
        gradients = _gradients(nodes, model.parameters, *places)
        roots = np.sqrt(weights.ravel())
        gradients *= roots[:, None]
        information = gradients.T @ gradients
        target = (roots * residuals.ravel()) @ gradients + information @ model.parameters
        pace = _likeliest_pace(information + steady, drifting, target)
        covariance = np.linalg.inv(information + steady + drifting / pace**2).astype(np.float64)
        parameters = _move(model.parameters, covariance @ target)
        model = replace(
            model, parameters=parameters, covariance=covariance, pace=pace, scatters=scatters
        )
    return model


def _weigh_cells(
    counts: Floats, expected: Floats, hides_clumps: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the cells' relative residuals and their weights, and each shell's scatter."""
    expected = np.maximum(expected, 1e-6)
    limits = _CROWDED * expected + _CROWDED_SIGMAS * np.sqrt(expected + 1)
    residuals = np.minimum(counts, limits) / expected - 1
    variances = 1 / expected + _SCATTER**2
    misfits = np.maximum((residuals**2 / variances).mean(axis=1, keepdims=True), 1)
    kept = np.clip((_FADE - counts / limits) / (_FADE - 1), 0, 1) if hides_clumps else 1
    scatters = np.sqrt((misfits[:, 0] - 1) * variances.mean(axis=1))
    return residuals, kept / (variances * misfits), scatters


def _likeliest_pace(information: Floats, drifting: Floats, target: Floats) -> float:
    """Return the geometric mean of the paces, each weighted by its evidence."""
    # The Cholesky factor of a matrix with a border holds both its determinant and the solution.
    bordered = np.full((len(_PACES), len(target) + 1, len(target) + 1), 1e300)
    bordered[:, :-1, :-1] = information + drifting / _PACES[:, None, None] ** 2
    bordered[:, -1, :-1] = bordered[:, :-1, -1] = target
    factors = np.linalg.cholesky(bordered)
    fits = np.square(factors[:, -1, :-1]).sum(axis=1)
    log_roots = np.log(factors.diagonal(axis1=1, axis2=2)[:, :-1]).sum(axis=1)
    log_evidence = fits / 2 - log_roots - 5 * (len(target) // 6 - 1) * np.log(_PACES)
    odds = np.exp(log_evidence - log_evidence.max())
    return float(np.exp(np.average(np.log(_PACES), weights=odds)))


def _priors(count: int) -> tuple[Floats, Floats]:
    """Return the prior's inverse covariance for so many nodes: a fixed part, and one at pace 1."""
    bends = np.diff(np.eye(count), 2, axis=0) / (_BEND * _STEP)
    drifts = np.diff(np.eye(count), axis=0) / (_PER_LOG_RATIO * math.sqrt(_STEP))
    steady, drifting = np.zeros((2, 6 * count, 6 * count))
    steady[:count, :count], steady[count:, count:] = bends.T @ bends, np.eye(5 * count) / count
    drifting[count:, count:] = np.kron(drifts.T @ drifts, np.eye(5))
    return steady, drifting


def _move(start: Floats, end: Floats) -> Floats:
    """Go as far towards the end as leaves every shape an ellipsoid, and ρ within a factor e."""
    count = len(start) // 6
    step = (end - start) / max(np.abs(end - start)[:count].max(), 1)
    while True:
        shapes = np.eye(3) + np.tensordot((start + step)[count:].reshape(-1, 5), BASIS, 1)
        if np.linalg.eigvalsh(shapes).min() >= _LEAST_EIGENVALUE:
            return np.asarray(start + step)
        step /= 2


def _evaluate(
    nodes: Floats, parameters: Floats, log_radii: Floats, tensors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ln ρ, its place among the nodes, and nᵀ M n. Beyond the nodes it is a power law."""
    levels, shapes = parameters[: len(nodes)], parameters[len(nodes) :].reshape(-1, 5)
    local = np.column_stack([np.interp(log_radii, nodes, values) for values in shapes.T])
    stretches = 1 + np.einsum("ik,ik->i", tensors, local)
    places = (log_radii + np.log(stretches) / 2 - nodes[0]) / _STEP
    below = _node_below(places, len(nodes))
    return levels[below] + (places - below) * np.diff(levels)[below], places, stretches


def _gradients(nodes: Floats, parameters: Floats, log_radii: Floats, tensors: Floats) -> Floats:
    _, places, stretches = _evaluate(nodes, parameters, log_radii, tensors)
    rows, count = np.arange(len(places)), len(nodes)
    gradients, below = np.zeros((len(rows), 6 * count)), _node_below(places, count)
    gradients[rows, below], gradients[rows, below + 1] = below + 1 - places, places - below

    slopes = np.diff(parameters[:count])[below] / _STEP
    by_shape = (slopes / (2 * stretches))[:, None] * tensors
    places = np.clip((log_radii - nodes[0]) / _STEP, 0, count - 1)
    below = _node_below(places, count)
    columns, shares = count + 5 * below[:, None] + np.arange(5), (places - below)[:, None]
    gradients[rows[:, None], columns] = (1 - shares) * by_shape
    gradients[rows[:, None], columns + 5] = shares * by_shape
    return gradients


def _node_below(places: Floats, count: int) -> np.ndarray:
    return np.clip(np.floor(places), 0, count - 2).astype(np.intp)


def _polar(offsets: Floats) -> tuple[Floats, Floats]:
    """Return ln r, and the five coefficients of n nᵀ."""
    squares = np.einsum("ij,ij->i", offsets, offsets)
    products = (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    return np.log(squares) / 2, products @ BASIS.reshape(5, 9).T / squares[:, None]


@cache
def _cells() -> tuple[Floats, Floats]:
    """Return each cell's solid angle, and the coefficients of its mean n nᵀ."""
    directions, solid_angles = cube_directions(_SQUARES, parts=5)
    tensors = _polar(directions.reshape(-1, 3))[1].reshape(*solid_angles.shape, 5)
    whole = solid_angles.sum(axis=1)
    return whole, np.einsum("cp,cpk->ck", solid_angles, tensors) / whole[:, None]
