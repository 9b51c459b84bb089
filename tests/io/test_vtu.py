"""What is written is read back, and interpolated, by VTK itself."""

from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import meshfree_pum as pum
from meshfree_pum.io import write_series


@pytest.fixture(scope="module")
def read(optional):
    def grid(path):
        reader = optional("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
        return reader.GetOutput()

    return grid


def field(data, name):
    array = data.GetArray(name)
    return np.array([array.GetValue(i) for i in range(array.GetNumberOfTuples())])


def space_with_a_hole(dim, backend):
    values = np.random.default_rng(dim).uniform(1, 9, (4, 3, 2)[:dim])
    values[(-1,) * dim] = 0
    raster = pum.Raster(values, pum.Box([0] * dim, [2, 3, 1][:dim]))
    problem = pum.Problem(raster.box, raster, 1.0, {"xmin": pum.Dirichlet(1.0)})
    return raster, pum.discretize(problem, backend=backend)


def assert_vtk_agrees(grid, u, raster, optional):
    """At a point off the centre of each cell, where a wrong order of nodes would show."""
    dim, nodal = raster.box.dim, field(grid.GetPointData(), "u")
    points, values = [], []
    for index in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(index), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        part = optional("vtkmodules.vtkCommonCore").reference(0)
        cell.EvaluateLocation(part, [0.1, 0.2, 0.3], x, weights)
        points.append(x[:dim])
        values.append(nodal[[cell.GetPointId(k) for k in range(len(weights))]] @ weights)
    assert_allclose(values, u(points), rtol=1e-10)
    assert_allclose(field(grid.GetCellData(), "conductivity"), raster(points))
    sizes = optional("vtkmodules.vtkFiltersVerdict").vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    measures = field(sizes.GetOutput().GetCellData(), ["Length", "Area", "Volume"][dim - 1])
    assert_allclose(measures.sum(), np.count_nonzero(raster.values) * raster.spacing.prod())


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_vtk_sees_the_same_function(tmp_path, read, optional, capfd, dim, backend):
    raster, fine = space_with_a_hole(dim, backend)
    u = fine.solve()
    u.write(tmp_path / "u.vtu")
    grid = read(tmp_path / "u.vtu")
    assert_array_equal(field(grid.GetPointData(), "u"), u.values)
    assert_vtk_agrees(grid, u, raster, optional)
    assert capfd.readouterr() == ("", "")


def test_a_series_lists_its_files_with_their_times(tmp_path, read):
    solutions, times = space_with_a_hole(2, "grid")[1].solve_many([0, 1, 2]), [0, 1e-9, 1 / 3]
    write_series(solutions, times, tmp_path / "heat & more.pvd")
    entries = ElementTree.parse(tmp_path / "heat & more.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == times
    for entry, u in zip(entries, solutions, strict=True):
        assert_array_equal(field(read(tmp_path / entry.get("file")).GetPointData(), "u"), u.values)


def test_refusals_write_nothing(tmp_path):
    u = space_with_a_hole(1, "grid")[1].solve()
    with pytest.raises(pum.InputError, match=r"ends in \.vtu"):
        u.write(tmp_path / "u.csv")
    with pytest.raises(pum.InputError, match="does not exist"):
        u.write(tmp_path / "missing" / "u.vtu")
    with pytest.raises(pum.InputError, match=r"ends in \.pvd"):
        write_series([u], [0], tmp_path / "u.vtu")
    with pytest.raises(pum.InputError, match="one time for each"):
        write_series([u], [0, 1], tmp_path / "u.pvd")
    assert not list(tmp_path.iterdir())
