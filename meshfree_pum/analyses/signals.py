"""A function of time as piecewise polynomials, and the exact response of w' = z w + f to it."""

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.analyses.forcing import Signal
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import warn_accuracy

Numbers = NDArray[Any]  # real for heat, complex for waves

SIGNAL_TOL = 1e-6
_FIRST_PANELS, _MOST_PANELS, _MOST_HALVINGS = 512, 200_000, 24
# Every other point fixes a quartic, and the rest test it. Uneven points cannot alias a period.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_FIT = np.linalg.inv(np.vander(_POINTS[::2], increasing=True)).T
_TEST = np.vander(_POINTS[1::2], 5, increasing=True).T


@dataclass(frozen=True)
class Panels:
    """From `edges[i]` to `edges[i + 1]`, f = Σ coefficients[i, k] s^k with s from 0 to 1."""

    edges: Floats
    coefficients: Floats

    def over(self, times: Floats) -> "Panels":
        """The same function from `times[0]` to `times[-1]`, with all of `times` among its edges."""
        inside = (self.edges > times[0]) & (self.edges < times[-1])
        return self.refitted(np.union1d(times, self.edges[inside]))

    def coarsened(self, times: Floats) -> "Panels":
        """Roughly the same function as `over` gives, on fewer panels."""
        own = self.over(times)
        rough = own.refitted(np.union1d(times, own.edges[::16]))
        samples = own.coefficients @ _TEST
        misfit = abs(rough.refitted(own.edges).coefficients @ _TEST - samples).max(axis=1)
        merged = rough.edges.searchsorted(own.edges[:-1], "right")
        kept = np.isin(merged, merged[misfit > 1e-3 * abs(samples).max()])
        return own.refitted(np.union1d(rough.edges, own.edges[:-1][kept]))

    def refitted(self, edges: Floats) -> "Panels":
        """The quartics that interpolate this function between other `edges`."""
        points = edges[:-1, None] + np.outer(np.diff(edges), _POINTS[::2])
        last = self.edges.searchsorted(edges[1:, None]) - 1  # f may jump where a panel ends
        old = np.minimum(self.edges.searchsorted(points, "right") - 1, last)
        powers = ((points - self.edges[old]) / np.diff(self.edges)[old])[..., None] ** np.arange(5)
        return Panels(edges, (powers * self.coefficients[old]).sum(axis=2) @ _FIT)

    def response(self, z: Numbers, times: Floats) -> Numbers:
        """(len(times), len(z)): the w with w' = z w + f that starts at 0. `times` are edges."""
        result = np.zeros((len(times), len(z)), z.dtype)
        rows = dict(zip(np.searchsorted(self.edges, times).tolist(), result, strict=True))
        w, lengths = np.zeros_like(z), np.diff(self.edges[: max(rows) + 1])
        batch = max(1, 2**17 // max(1, len(z)))
        for start in range(0, len(lengths), batch):
            h, kind = np.unique(lengths[start : start + batch], return_inverse=True)
            exponents = np.outer(h, z)
            weights = moments(exponents, 5) * h[:, None]
            gains = np.einsum(
                "pk,kpm->pm", self.coefficients[start:][: len(kind)], weights[:, kind]
            )
            decays = np.exp(exponents)
            for edge, (i, gain) in enumerate(zip(kind.tolist(), gains, strict=True), start + 1):
                w = decays[i] * w + gain
                if edge in rows:
                    rows[edge][:] = w
        return result


def moments(z: Numbers, count: int) -> Numbers:
    """∫₀¹ exp(z (1 − s)) s^k ds for k < `count`, along a new first axis."""
    small = abs(z) < 1
    result = np.empty((count, *z.shape), z.dtype)
    # The recurrence in k is stable upward for large z, and downward for small z.
    large = np.where(small, -1, z)
    result[0] = np.expm1(large) / large
    for k in range(1, count):
        result[k] = (k * result[k - 1] - 1) / large
    near, terms = z[small], count + 17
    value = np.zeros_like(near)
    for j in range(terms, 0, -1):
        value = value * near + 1 / factorial(j)
        if j <= count:
            result[j - 1][small] = value * factorial(j - 1)
    return result


def resolve(signal: Signal, times: Floats, tol: float = SIGNAL_TOL) -> Panels:
    """Halve panels until `signal` is a quartic on each, which closes in on pulses and jumps."""
    start, span = times[0], times[-1] - times[0]
    first = times[1] - start
    early = np.geomspace(1e-4 * first, span, int(16 * np.log10(1e4 * span / first)))
    inner = start + np.concatenate([early, np.linspace(0, span, _FIRST_PANELS + 1)])
    edges = np.union1d(times, inner[inner < times[-1]])
    left, right, scale = edges[:-1], edges[1:], np.zeros(len(edges) - 1)
    starts, fits, peak, budget = [], [], 0.0, _MOST_PANELS + len(left)
    for halvings in range(_MOST_HALVINGS + 1):
        lengths = right - left
        values = signal(np.minimum(left[:, None] + np.outer(lengths, _POINTS), right[:, None]))
        fit = values[:, ::2] @ _FIT
        misfit = abs(fit @ _TEST - values[:, 1::2]).max(axis=1)
        scale = np.maximum(scale, abs(values).max(axis=1))
        peak = max(peak, scale.max())
        split = misfit > tol * np.maximum(scale, 1e-4 * peak)
        split &= (lengths > 64 * np.spacing(abs(right))) & (halvings < _MOST_HALVINGS)
        budget -= int(split.sum())
        if budget < len(times):
            if (share := misfit @ lengths / (peak * span)) > 100 * tol:
                warn_accuracy(
                    f"{signal.name} varies too quickly to follow: its mean error is {share:.1g} of "
                    "its peak. Smooth it, or split the run into shorter spans of time."
                )
            split[:] = False
        starts.append(left[~split])
        fits.append(fit[~split])
        if not split.any():
            break
        middle = (left + lengths / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        scale = np.tile(scale[split], 2)
    edges = np.concatenate(starts)
    order = np.argsort(edges)
    return Panels(np.append(edges[order], times[-1]), np.concatenate(fits)[order])
