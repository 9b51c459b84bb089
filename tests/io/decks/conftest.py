import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from meshfree_pum import read_deck


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deck")

    def save(text, name="MODEL.DATA"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return folder / name

    return save


@pytest.fixture(scope="module")
def read(saved):
    """Read a deck from its text, in which | ends a line."""
    return lambda text, **options: read_deck(saved(text), **options)


def flow_along(deck, axis):
    """The flow under a unit drop between two opposite sides, by plain two-point volumes."""
    n = len(deck.volumes)
    low, high = deck.sides["xyz"[axis] + "min"], deck.sides["xyz"[axis] + "max"]
    inlet, outlet = (np.bincount(s.cells, s.transmissibilities, n) for s in (low, high))
    links = sparse.coo_array((deck.transmissibilities, deck.pairs.T), shape=(n, n))
    links = (links + links.T).tocsr()
    piece = connected_components(links)[1]
    through = np.isin(piece, piece[inlet > 0]) & np.isin(piece, piece[outlet > 0])
    if not through.any():
        return 0.0
    matrix = (sparse.diags_array(links.sum(axis=1) + inlet + outlet) - links)[through][:, through]
    u = spsolve(matrix.tocsc(), inlet[through], permc_spec="MMD_AT_PLUS_A")
    return outlet[through] @ u


@pytest.fixture(scope="session")
def flow():
    return flow_along


@pytest.fixture(scope="session")
def effective():
    def permeabilities(deck):
        lengths = deck.box.upper - deck.box.lower
        return [flow_along(deck, a) * lengths[a] ** 2 / lengths.prod() for a in range(3)]

    return permeabilities


@pytest.fixture(scope="session")
def pillars():
    """The text of a grid with `depths` [k, end, j, end, i, end], on pillars at `place(i, j, z)`."""

    def text(depths, place=lambda i, j, z: (i, j)):
        nz, _, ny, _, nx, _ = depths.shape
        coord = [(*place(i, j, z), z) for j in range(ny + 1) for i in range(nx + 1) for z in (0, 1)]
        coord, zcorn = (" ".join(map(repr, np.ravel(a).tolist())) for a in (coord, depths))
        return f"SPECGRID|{nx} {ny} {nz} 1 F /|COORD|{coord} /|ZCORN|{zcorn} /|"

    return text
