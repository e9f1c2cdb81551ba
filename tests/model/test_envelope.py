import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from advisor.model.card import Ellipsoid, ModelCard, Variable
from advisor.model.envelope import Envelope


@given(st.integers(0, 1000), st.sets(st.integers(0, 3)))
def test_a_slice_agrees_with_the_whole_ellipsoids_in_any_column_order(seed, free):
    random, free = np.random.default_rng(seed), sorted(free)
    shapes = [(random.normal(size=4), np.cov(random.normal(size=(4, 9)))) for _ in range(2)]
    card = ModelCard(
        inputs=[Variable(name=name, low=-9, high=9) for name in "abcd"],
        outputs=[],
        envelope=[Ellipsoid(centre=c.tolist(), covariance=s.tolist(), radius=2) for c, s in shapes],
    )
    point = random.normal(size=4)
    expected = min((point - c) @ np.linalg.solve(s, point - c) for c, s in shapes) / 4 - 1
    backwards = point[::-1]
    region = Envelope(card, "dcba").region(backwards, free)
    # Far outside, the nearest ellipsoid may be one that the slice has left out.
    ceiling = region.least_excess + 1
    found = region.excess(backwards[free][None])[0]
    assert np.isclose(min(found, ceiling), min(expected, ceiling), atol=1e-4)
    assert np.isclose(region.excess(region.centres).min(), region.least_excess, atol=1e-4)
