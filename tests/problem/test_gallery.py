from math import cos, dist, floor

import numpy as np
import pytest
from scipy import ndimage

import meshfree_pum as pum


def arc_as_printed(x1, x2, eps=0.05):
    if abs(dist((x1, x2), (1 - eps, eps)) - 0.9) < eps / 2 and x2 > eps and x1 < 1 - eps:
        return 1e-3
    t = 1 + 0.1 * sum(
        2 / (j + 1) * cos(floor(i * x2 - x1 / (1 + i)) + floor(i * x1 / eps) + floor(x2 / eps))
        for j in range(5)
        for i in range(j + 1)
    )
    return t**4 if 0.5 < t < 1 else t**1.5 if 1 < t < 1.5 else t


def test_arc_is_the_papers_formula():
    problem, points = pum.gallery.arc(), np.random.default_rng(0).random((2000, 2))
    np.testing.assert_allclose(problem.coefficient(points), [arc_as_printed(*p) for p in points])
    np.testing.assert_array_equal(problem.source(points), points[:, 0] - 0.5)
    assert not problem.boundary


def test_channels_are_long_and_do_not_reach_the_boundary():
    values = pum.gallery.channels(1e5).coefficient.values
    assert set(values.ravel()) == {1, 1e5}
    clusters = ndimage.find_objects(ndimage.label(values > 1)[0])
    assert len(clusters) == 3
    for x, y in clusters:
        assert x.stop - x.start > 32
        assert 0 < min(x.start, y.start) < max(x.stop, y.stop) < 64
    with pytest.raises(pum.InputError, match="contrast"):
        pum.gallery.channels(0)


@pytest.mark.parametrize(("layer", "permeability"), [(1, 1.500814), (85, 125.0432)])
def test_spe10_effective_permeability(data, layer, permeability):
    u = pum.discretize(pum.gallery.spe10_layer(data / "spe10/model2.npz", layer)).solve()
    assert u.flux("ymin") * 2200 / 1200 == pytest.approx(permeability, rel=1e-5)
    assert u.flux("ymax") == pytest.approx(-u.flux("ymin"), rel=1e-9)


def test_spe10_refusals(tmp_path):
    np.savez(tmp_path / "small.npz", kx=np.ones(3))
    np.savez(tmp_path / "other.npz", ky=np.ones(3))
    (tmp_path / "text.npz").write_text("1 2 3")
    for name in ("small", "other", "text", "absent"):
        with pytest.raises(pum.InputError, match=f"{name}.npz"):
            pum.gallery.spe10_layer(tmp_path / f"{name}.npz", 1)
    with pytest.raises(pum.InputError, match="1 to 85"):
        pum.gallery.spe10_layer(tmp_path / "small.npz", 0)
