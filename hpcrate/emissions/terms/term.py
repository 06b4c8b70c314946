"""A term is one part of the signal. It says what emits, and which totals it counts in.

The same method serves the first observer and every further one, so a total cannot miss any.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice

from hpcrate.base.arrays import CHUNK, Floats
from hpcrate.emissions.terms.measurement import Decay, Measurement
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.estimators.auto import EstimatorChoice
from hpcrate.estimators.value import Value
from hpcrate.maps.tally import Tally
from hpcrate.maps.view import View

MEASURED, COMPLETED, EXTRAPOLATED = "measured", "completed", "extrapolated"
TOTALS = (MEASURED, COMPLETED, EXTRAPOLATED)  # from the least complete to the most
TOTAL = "total"  # in the files, whichever of those is the answer

_CHUNKS_HELD = 4  # of particles, whose wide discs wait to be shared among the ranks


class Term(ABC):
    """Subclass ``ParticleTerm`` or ``ModelTerm``. Methods without ``rows`` are collective."""

    name: str  # its key in the summary, and in the names of columns and extensions
    title: str  # in figures and in the answer
    totals: tuple[str, ...] = TOTALS  # With none, it is an alternative to them, or a component.
    is_component = False  # It shows one source of a total that other terms count.
    dependence: str | None = None  # on velocity. Its terms add up apart from the s-wave ones.
    has_map = True
    follows_mass = False  # It goes as the density, not as its square, where that is rescaled.
    is_exact = False  # It is no sum over particles, and so has no error to report.
    needs_particle_rates = False

    def counts_in(self, total: str, dependence: str | None = None) -> bool:
        return total in self.totals and dependence == self.dependence

    def prepare(self, scene: Scene) -> object:
        """Return what the other methods share. They find it in ``scene.prepared``, by name."""
        return None

    @abstractmethod
    def measure(self, scene: Scene) -> Measurement:
        """Return the term as the scene's observer sees it."""

    def clump_rates(self, scene: Scene) -> Floats | None:
        """Return what the term adds to each of this rank's clumps, if it has a column there."""
        return None

    def host_rate(self, scene: Scene) -> float:
        """Return what a model adds to the host within its R200, which counts in its boost."""
        return 0.0

    def in_words(self, scene: Scene) -> str | None:
        """Return what the answer must say of the term, beyond what the options asked for."""
        return None

    def decay(self, scene: Scene) -> Decay | None:
        """Return D, if the term holds mass that no other term does."""
        return None


class ParticleTerm(Term):
    """Emission that the particles carry. One pass over them tallies all such terms."""

    is_riemann_sum = False  # The estimator's own elements have been tallied in its place.
    holds_mass = False  # It defines ``mass``, and so has a D.

    @abstractmethod
    def emission(self, scene: Scene, rows: Rows) -> Floats:
        """Return the rate of each of these local particles."""

    def mass(self, scene: Scene, rows: Rows) -> Floats:
        """Return the mass that the term holds of each of these local particles."""
        raise NotImplementedError

    def measure(self, scene: Scene) -> Measurement:
        return _without_errors(scene, self.tally(scene))

    def decay(self, scene: Scene) -> Decay | None:
        if not self.holds_mass:
            return None
        # Only the mass as simulated has a band, which is its sampling noise.
        return scene.decay(scene.mass_tallies[self.name], has_band=self.is_riemann_sum)

    def tally(self, scene: Scene) -> Tally:
        return scene.emission_tallies[self.name]


class ModelTerm(Term):
    """Emission that a formula gives, apart from the particles."""

    @abstractmethod
    def add_to(self, scene: Scene, tally: Tally) -> None:
        """Add this rank's share of the emission, as the scene's observer sees it."""

    def measure(self, scene: Scene) -> Measurement:
        tally = Tally(scene.observation if self.has_map else scene.observation.without_map)
        with Tally.sharing(scene.world, [tally]):
            self.add_to(scene, tally)
        return _without_errors(scene, tally)


class ShellTerm(ModelTerm):
    """Emission in the shells of a halo model. Terms of the same shells can share one pass."""

    shells: str  # names them

    @abstractmethod
    def rates_by_shell(self, scene: Scene) -> Floats:
        """Return the rate in each shell, with a row for each halo."""

    @abstractmethod
    def add_shells(self, scene: Scene, rates: Mapping[Tally, Floats]) -> None:
        """Add this rank's share of the shells to each tally, at that tally's rates."""

    def add_to(self, scene: Scene, tally: Tally) -> None:
        self.add_shells(scene, {tally: self.rates_by_shell(scene)})


def _without_errors(scene: Scene, tally: Tally) -> Measurement:
    totals = tally.totals(scene.world)
    return scene.measurement(tally, {key: Value(total) for key, total in totals.items()})


def can_take_riemann_sum(choice: EstimatorChoice, terms: Iterable[Term], view: View) -> bool:
    """Say whether ``tally_particles`` will run anyway, over the estimator's own elements."""
    return choice.is_plain and any(_carried(terms, view))


def tally_particles(scene: Scene, terms: Iterable[Term]) -> Scene:
    """Return the scene with the tallies of these terms, from one pass over the particles.

    Where a particle falls among the rings and the pixels is the same for every term, and costs
    more than to add its weight there.
    """
    field, view, observation = scene.field, scene.view, scene.observation
    emitting, massive = _carried(terms, view)
    emissions = {term: Tally(observation, observation.is_drawn) for term in emitting}
    masses = {term: Tally(scene.of_mass, observation.is_drawn) for term in massive}
    if emissions or masses:
        summed = [scene.riemann_sum.tally] if scene.riemann_sum.joins_shared_pass else []
        tallies = [*summed, *emissions.values(), *masses.values()]
        parts = zip(field.row_chunks(), field.elements(), strict=True)
        with scene.reporter.stage("sum" if summed else "other terms", field.count) as advance:
            for _ in scene.world.batches(len(field.particles), _CHUNKS_HELD * CHUNK):
                with Tally.sharing(scene.world, tallies):
                    for rows, elements in islice(parts, _CHUNKS_HELD):
                        weights = dict.fromkeys(summed, elements.rate)
                        weights |= {x: term.emission(scene, rows) for term, x in emissions.items()}
                        weights |= {x: term.mass(scene, rows) for term, x in masses.items()}
                        Tally.add_to_each(view.see(elements), weights)
                        advance(len(elements.rate))
            Tally.close(scene.world, tallies)
    return replace(
        scene,
        emission_tallies={term.name: tally for term, tally in emissions.items()},
        mass_tallies={term.name: tally for term, tally in masses.items()},
    )


def _carried(terms: Iterable[Term], view: View) -> tuple[list[ParticleTerm], list[ParticleTerm]]:
    """Return the terms whose emission the pass tallies, and those whose mass it does."""
    carried = [term for term in terms if isinstance(term, ParticleTerm)]
    emitting = [term for term in carried if not term.is_riemann_sum]
    return emitting, [term for term in carried if term.holds_mass and view.distance is not None]
