import numpy as np
import pytest

from advisor.optimizer.indicators import convergence, hypervolume, hypervolume_share, spacing, widest_gap

UNITS = np.array([10.0, 200.0])
REFERENCE = 5 + UNITS * [[0, 1], [0.5, 0.5], [1, 0]]


def test_hypervolume_by_hand():
    assert hypervolume(REFERENCE, REFERENCE) == pytest.approx(0.46)
    assert hypervolume_share(REFERENCE[1:2], REFERENCE) == pytest.approx(0.36 / 0.46)
    assert hypervolume_share(REFERENCE[:0], REFERENCE) == 0


def test_convergence_is_measured_from_the_points_found():
    assert convergence(REFERENCE[:1], REFERENCE) == 0
    assert convergence(5 + UNITS * [[0.5, 0.6], [1, 0.3]], REFERENCE) == pytest.approx(0.2)


def test_spacing_and_widest_gap_by_hand():
    uneven = 5 + UNITS * [[1, 0], [0, 0], [0.2, 0]]
    assert spacing(REFERENCE, REFERENCE) == pytest.approx(0)
    assert spacing(uneven, REFERENCE) == pytest.approx(np.std([0.2, 0.2, 0.8]))
    assert widest_gap(uneven, REFERENCE) == pytest.approx(0.8)
