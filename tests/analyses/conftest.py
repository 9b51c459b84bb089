import numpy as np
import pytest

import meshfree_pum as pum


@pytest.fixture(scope="session")
def rough():
    """Spaces for one rough problem with every kind of data, by the route that they take."""
    box = pum.Box((0, 0), (1, 1))
    values = np.exp(np.random.default_rng(1).normal(size=(12, 12)))
    boundary = {"xmin": pum.Dirichlet(lambda x: 1 + x[:, 1]), "ymax": pum.Flux(0.5)}
    problem = pum.Problem(box, pum.Raster(values, box), lambda x: 3 * x[:, 0], boundary)
    large = pum.discretize(problem, 1 / 24)
    return {
        "small": pum.discretize(problem),
        "large": large,
        "multiscale": pum.multiscale_space(large),
    }


@pytest.fixture(params=["small", "large", "multiscale"])
def space(request, rough):
    return rough[request.param]


@pytest.fixture
def always_krylov(monkeypatch):
    """Keep a space of modest size on the route of a large one."""
    monkeypatch.setattr("meshfree_pum.analyses.exact._LARGEST_DENSE", 0)
