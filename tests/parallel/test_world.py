"""Run under mpirun: the collectives themselves, each against what one process works out."""

import numpy as np
import pytest

from hpcrate.parallel import world as world_module
from hpcrate.parallel.decomposition import Domains, Work
from hpcrate.parallel.lists import Delivery, sum_on_root
from hpcrate.parallel.world import join, together

pytestmark = pytest.mark.mpi

ONES = np.ones(4)
COLLECTIVES = {
    "short sum": lambda world: world.sum(ONES),
    "long sum": lambda world: world.sum(np.ones(1000)),
    "maximum": lambda world: world.max(ONES),
    "allgather": lambda world: world.allgather("text"),
    "concatenate": lambda world: world.concatenate(ONES),
    "from_root": lambda world: world.from_root(lambda: "text"),
    "send_items": lambda world: world.send_items({0: "text"}),
    "sum_to_root": lambda world: world.sum_to_root(ONES.copy()),
    "delivery": lambda world: Delivery.to(world, np.zeros(4, int)).send(ONES),
}


@pytest.mark.parametrize("count", [0, 1, 127, 128, 255, 256])
@pytest.mark.parametrize("kind", [np.int32, np.int64, np.float64])
def test_sums_are_exact_whether_or_not_a_vote_carries_them(comm, kind, count):
    limit = {np.int32: 2**20, np.int64: 2**59, np.float64: 2**40}[kind]
    values = np.random.default_rng(0).integers(-limit, limit, (comm.size, count)).astype(kind)
    with join(comm) as world:
        total = world.sum(values[comm.rank])
    np.testing.assert_array_equal(total, values.sum(axis=0, dtype=kind), strict=True)


@pytest.mark.parametrize("name", COLLECTIVES)
def test_a_failure_meets_any_collective(comm, name):
    def work(world):
        if comm.rank == comm.size - 1:
            raise KeyError(name)
        COLLECTIVES[name](world)

    with pytest.raises(KeyError, match=name), join(comm) as world:
        work(world)


def test_a_world_outlives_its_failures(comm):
    with join(comm) as world:
        for culprit in range(comm.size):
            with pytest.raises(ZeroDivisionError), together(world):
                world.sum(1 // (comm.rank - culprit))
        assert world.sum(1) == comm.size


def test_objects_travel_in_pieces(comm, monkeypatch):
    monkeypatch.setattr(world_module, "MESSAGE_BYTES", 100)
    monkeypatch.setattr(world_module, "_SAFE_BYTES", 100)
    texts = [str(rank) * 450 for rank in range(comm.size)]
    with join(comm) as world:
        gathered, shared = world.allgather(texts[comm.rank]), world.from_root(lambda: texts)
        passed = world.send_items({(comm.rank + 1) % comm.size: texts[comm.rank]})
        summed = sum_on_root(world, 2**comm.rank)
    assert gathered == shared == texts
    assert passed == {(comm.rank - 1) % comm.size: texts[comm.rank - 1]}
    assert comm.rank or summed == 2**comm.size - 1


def test_columns_whose_type_differs_by_rank_arrive_whole(comm):
    names = [np.array(["é" * (rank + 1)] * 2) for rank in range(comm.size)]
    numbers = [np.array([-1, 2**70 if rank == 1 else 2]) for rank in range(comm.size)]
    with join(comm) as world:
        delivery = Delivery.to(world, np.zeros(2, int))
        arrived = delivery.send((names[comm.rank], numbers[comm.rank]))
        echoed, joined = delivery.reply(arrived[0]), world.concatenate(names[comm.rank])
    assert joined.tolist() == np.concatenate(names).tolist()
    assert echoed.tolist() == names[comm.rank].tolist()
    if comm.rank == 0:
        assert arrived[1].tolist() == np.concatenate(numbers).tolist()


def test_the_ranks_cuts_fit_together(comm):
    points = np.random.default_rng(0).normal(size=(9000, 3))
    with join(comm) as world:
        domains = Domains.balance(world, Work.of_particles(world, points[comm.rank :: comm.size]))
    is_inside = ((points >= domains.own.lo) & (points < domains.own.hi)).all(axis=1)
    np.testing.assert_array_equal(domains.owners(points) == comm.rank, is_inside)
    assert is_inside.mean() == pytest.approx(1 / comm.size, rel=0.1)
