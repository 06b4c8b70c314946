import numpy as np
import pytest
from astropy import units as u
from support.points import random_masses, uniform

from hpcrate import HpcrateError, estimate_rate, neighbor_distance

POINTS, MASSES = (x.astype("f4").astype("f8") for x in (uniform(200), random_masses(200)))

FORMS = {
    "float32": lambda x: x.astype("f4"),
    "big-endian": lambda x: x.astype(">f8"),
    "strided": lambda x: np.repeat(x, 2, axis=0)[::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "Fortran": np.asfortranarray,
    "list": np.ndarray.tolist,
    "read-only": lambda x: np.frombuffer(x.tobytes()).reshape(x.shape),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_array(form):
    assert estimate_rate(form(POINTS), form(MASSES)) == estimate_rate(POINTS, MASSES)
    np.testing.assert_array_equal(
        neighbor_distance(form(POINTS), 3, form(POINTS[:9])),
        neighbor_distance(POINTS, 3, POINTS[:9]),
    )


def test_quantities_become_kpc_and_solar_masses():
    options = {"estimator": "grid", "period": 1e3, "cell_size": 100, "region": [[0, 500]] * 3}
    expected = estimate_rate(1000 * POINTS, 1e10 * MASSES, **options).value
    options |= {"period": 1 * u.Mpc, "cell_size": 1e5 * u.pc, "region": [[0, 0.5]] * 3 * u.Mpc}
    for positions in (POINTS.astype("f4") * u.Mpc, list(POINTS * u.Mpc)):
        found = estimate_rate(positions, (1e10 * MASSES * u.Msun).to("g"), **options)
        assert found.value == pytest.approx(expected)


def test_doubtful_units_are_refused():
    with pytest.raises(HpcrateError, match="period has no unit"):
        estimate_rate(POINTS * u.Mpc, period=1)
    with pytest.raises(HpcrateError, match="cannot be resolved into kpc"):
        estimate_rate(POINTS * u.s)
