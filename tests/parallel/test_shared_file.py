import io
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpcrate.files.shared_file import SharedDataset, SharedHDF5
from hpcrate.parallel.world import join

PAGE = 65536


@pytest.mark.mpi
@pytest.mark.parametrize("counts", [(5, 0, 3), (30_001, 7, 9_999)])
def test_no_page_has_two_writers(comm, tmp_path, monkeypatch, counts):
    pages = set()

    class Watched(io.FileIO):
        def write(self, data):
            pages.update(range(self.tell() // PAGE, (self.tell() + len(data) - 1) // PAGE + 1))
            return super().write(data)

    path, counts = comm.bcast(tmp_path / "a.hdf5"), np.resize(counts, comm.size)
    values = np.random.default_rng(0).random((counts.sum(), 3))
    own = values[counts[: comm.rank].sum() :][: counts[comm.rank]]
    columns = {"whole": SharedDataset("<f8", (3,)), "first": SharedDataset("<f4")}
    with join(comm) as world, monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode: Watched(path, "r+"))
        file = SharedHDF5.create(world, path, len(own), columns, {"/": {"kept": 7}}, "")
        for rows in np.array_split(own, 11):
            file.append({"whole": rows, "first": rows[:, 0]})
        file.finish()
    written = [page for own_pages in comm.allgather(pages) for page in own_pages]
    assert len(written) == len(set(written)) > 0
    with h5py.File(path, locking=False) as file:
        np.testing.assert_array_equal(file["whole"], values)
        np.testing.assert_array_equal(file["first"], values[:, 0].astype("f4"))
        assert file.attrs["kept"] == 7
