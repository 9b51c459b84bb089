import numpy as np
import pytest

import meshfree_pum as pum

SQUARE = pum.Box([0, 0], [1, 1])


def test_every_patch_holds_the_cells_of_the_nearest_points():
    fine = pum.discretize(pum.Problem(SQUARE, 1.0), 1 / 32, "grid")
    points = (np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8
    space = pum.multiscale_space(
        fine, pum.Shepard.covering(SQUARE, points), patches=pum.Nearest(13)
    )
    cell_of = np.linalg.norm(fine.mesh.centroids[:, None] - points, axis=2).argmin(axis=1)
    for i, point in enumerate(points):
        held, gaps = (
            np.unique(cell_of[space.patch(i).cells]),
            np.linalg.norm(points - point, axis=1),
        )
        assert np.sort(gaps[held]) == pytest.approx(np.sort(gaps)[:13])


@pytest.mark.parametrize("n", [0, -1, np.nan, "3", True])
def test_a_bad_size_is_refused(n):
    with pytest.raises(pum.InputError, match="Nearest's n"):
        pum.Nearest(n)
