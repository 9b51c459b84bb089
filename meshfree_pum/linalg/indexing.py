"""Small integer routines that the compiled kernels share."""

import numpy as np

from meshfree_pum.arrays import Ints
from meshfree_pum.linalg.native import Pointer, kernel, subroutine


@subroutine
def filled(count: int, value: int) -> Ints:
    result = np.empty(count, np.int64)
    for i in range(count):
        result[i] = value
    return result


@subroutine
def zeros(count: int) -> Ints:
    return filled(count, 0)


@subroutine
def unset(count: int) -> Ints:
    return filled(count, -1)


@subroutine
def sort(values: Pointer, count: int) -> None:
    """Shell's sort, in place: quick on the short, nearly sorted lists that occur here."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
        gap //= 3


@subroutine
def search(values: Pointer, count: int, value: int) -> int:
    """The first position in a sorted list whose entry is not below `value`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def renumber(labels: Ints) -> Ints:
    """Replace labels by 0, 1, … in order of first appearance, and return the old ones."""
    mask = 15
    while mask < 2 * len(labels):
        mask = 2 * mask + 1
    table = unset(mask + 1)
    distinct = np.empty(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        slot = ((labels[i] * 2654435761) >> 11) & mask
        while table[slot] >= 0 and distinct[table[slot]] != labels[i]:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot] = count
            distinct[count] = labels[i]
            count += 1
        labels[i] = table[slot]
    result = np.empty(count, np.int64)
    for i in range(count):
        result[i] = distinct[i]
    return result


@subroutine
def stable_order(order: Ints, keys: Ints, bound: int) -> Ints:
    """`order`, sorted stably by `keys[order]`, which lie in [0, bound)."""
    start = zeros(bound + 1)
    for i in order:
        start[keys[i] + 1] += 1
    for key in range(bound):
        start[key + 1] += start[key]
    result = np.empty(len(order), np.int64)
    for i in order:
        result[start[keys[i]]] = i
        start[keys[i]] += 1
    return result


@subroutine
def identity(count: int) -> Ints:
    result = np.empty(count, np.int64)
    for i in range(count):
        result[i] = i
    return result
