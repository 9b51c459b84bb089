"""Packing and placement, which need no cluster."""

import pickle
import sys

import numpy as np
from hypothesis import given, strategies as st
from hypothesis.extra import numpy as arrays

import meshfree_pum as pum
from meshfree_pum.cluster.parcels import Job, Parcel
from meshfree_pum.cluster.placement import Placement
from meshfree_pum.operators import Tiling


def echo(items, value):
    return {0: value}


@given(arrays.arrays(st.sampled_from([np.int64, np.float64]), (9, 8)), st.booleans())
def test_a_job_gets_its_arrays_back_as_kernels_need_them(array, extreme):
    if extreme:
        array = np.resize(np.array([0, 0, 0, 0, 128, -128], array.dtype), array.shape)
    back = pickle.loads(pickle.dumps(Job(echo, array)(), 5)).items[0]
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.carray


def test_a_parcel_knows_its_size():
    assert 80_000 < sys.getsizeof(Parcel({0: [np.ones(4000), (np.ones(6000),)]})) < 81_000


def test_workers_get_compact_regions_in_proportion_to_their_threads():
    operator = pum.discretize(pum.gallery.arc(), 1 / 48, "grid").operator
    tiling = Tiling(operator, (12 * operator.cells.centroids).astype(int) @ [1, 12])
    placement = Placement(tiling, {"a": 1, "b": 3})
    assert np.bincount(placement.worker).tolist() == [36, 108]
    assert np.prod(12 * np.ptp(tiling.centers[placement.worker == 0], axis=0) + 1).round() == 36
    assert set(np.bincount(placement.neighbourhood)) - {0} == {18}


def test_neighbourhoods_shrink_where_memory_is_short():
    operator = pum.discretize(pum.gallery.arc(), 1 / 48, "grid").operator
    tiling = Tiling(operator, (12 * operator.cells.centroids).astype(int) @ [1, 12])
    sizes = [
        np.bincount(Placement(tiling, {"a": 1, "b": 1}, excess).neighbourhood).max()
        for excess in (0, 0.01, 0.3, 100)
    ]
    assert sizes == [36, 36, 8, 4]
