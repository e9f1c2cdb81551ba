import numpy as np

from advisor.training.fitting.region import fit_envelope, inside


def test_the_region_follows_a_thin_bent_band_and_ignores_stray_rows():
    random = np.random.default_rng(0)
    along = random.uniform(-1, 1, 3000)
    band = np.column_stack([along, along**2 + random.normal(0, 0.01, 3000)])
    band[:10] = random.uniform([-1, 0], [1, 1], (10, 2))
    envelope = fit_envelope(band[:2000], band[2000:], seed=0)
    assert inside(envelope, band[2000:]) > 0.97
    assert inside(envelope, band[2000:] + np.array([0, 0.15])) < 0.02


def test_a_few_operating_points_do_not_each_get_a_region_of_their_own():
    random = np.random.default_rng(0)
    rows = random.uniform(size=(20, 3)).repeat(100, axis=0) + random.normal(0, 0.002, (2000, 3))
    assert inside(fit_envelope(rows[:1400], rows[1400:], seed=0), rows[1400:]) > 0.8
