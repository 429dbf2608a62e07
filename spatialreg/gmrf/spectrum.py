"""The function λ(ω) = 1 - Σ θ[h] cos(h·ω): its values on grids, and where it is lowest.

On a torus its values at the Fourier frequencies are the eigenvalues of I - C(θ).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from spatialreg.blocks import row_slices
from spatialreg.gmrf.neighbourhoods import Neighbourhood, Shape

# Frequencies at which the constraint binds tie in height. Rounding must not choose among them.
_TIE = 1e-12


def fourier_axes(shape: Shape) -> list[np.ndarray]:
    """List the Fourier frequencies of each axis, the last halved as in `rfftn`."""
    full = [2 * np.pi * fft.fftfreq(p) for p in shape[:-1]]
    return [*full, 2 * np.pi * fft.rfftfreq(shape[-1])]


def half_weights(shape: Shape) -> np.ndarray:
    """Give the weights along the halved axis that turn a sum into a mean over all frequencies."""
    k = np.arange(shape[-1] // 2 + 1)
    return np.where((k == 0) | (2 * k == shape[-1]), 1.0, 2.0) / math.prod(shape)


def on_grid(stencil: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Evaluate Σ stencil[h] cos(h·ω) on a product of frequencies, one axis at a time."""
    lags = [np.arange(n) - n // 2 for n in stencil.shape]
    rest = stencil
    for lag, omega in zip(lags[1:], axes[1:], strict=True):
        rest = np.tensordot(rest, np.exp(1j * np.outer(lag, omega)), axes=(1, 0))
    angles = np.outer(axes[0], lags[0])
    waves = np.hstack([np.cos(angles), -np.sin(angles)])
    return np.tensordot(waves, np.concatenate([rest.real, rest.imag]), axes=1)


def eigenvalues(stencil: np.ndarray, shape: Shape) -> np.ndarray:
    """Evaluate Σ stencil[h] cos(h·ω) at the frequencies of `fourier_axes`."""
    if len(shape) > 1 and math.prod(shape) > 1 << 13 and max(shape) < 1 << 16:
        return on_grid(stencil, fourier_axes(shape))
    wrapped = np.zeros(shape)
    np.add.at(wrapped, _lag_index([n // 2 for n in stencil.shape], shape), stencil)
    return fft.rfftn(wrapped).real


def autocovariance(density: np.ndarray, shape: Shape, reach: Sequence[int]) -> np.ndarray:
    """Invert a spectrum on `fourier_axes`, for the lags from -reach to reach."""
    index = [i.ravel() for i in _lag_index(reach, shape)]
    values = density
    for axis in range(len(shape) - 1):
        values = fft.ifft(values, axis=axis).take(index[axis], axis=axis)
    return fft.irfft(values, shape[-1])[..., index[-1]]


def _lag_index(reach: Sequence[int], shape: Shape) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.arange(-r, r + 1) % p for r, p in zip(reach, shape, strict=True)))


def grid_peaks(
    neighbourhood: Neighbourhood, theta: np.ndarray, shape: Shape, most: int
) -> np.ndarray:
    """Find the highest local maxima of Σ θ[h] cos(h·ω) among the Fourier frequencies."""
    values = eigenvalues(neighbourhood.stencil(theta), shape)
    peak = np.ones(values.shape, bool)
    for axis in range(len(shape)):
        along = values.swapaxes(0, axis)
        keep = peak.swapaxes(0, axis)
        rise = np.diff(along, axis=0)
        keep[1:] &= rise >= -_TIE
        keep[:-1] &= rise <= _TIE
    where = np.flatnonzero(peak)
    where = where[np.argsort(-values.ravel()[where], kind="stable")[:most]]
    return 2 * np.pi * np.stack(np.unravel_index(where, values.shape), axis=1) / shape


def scan_peaks(neighbourhood: Neighbourhood, theta: np.ndarray, shape: Shape) -> np.ndarray:
    """Visit every Fourier frequency of a large torus, and give the highest of each slab."""
    stencil = neighbourhood.stencil(theta)
    (first, *others) = fourier_axes(shape)
    found = []
    for rows in row_slices(len(first), math.prod(map(len, others)) + len(stencil)):
        axes = [first[rows], *others]
        values = on_grid(stencil, axes)
        at = np.unravel_index(values.argmax(), values.shape)
        found.append([omega[i] for omega, i in zip(axes, at, strict=True)])
    return np.array(found)


def climb(
    neighbourhood: Neighbourhood, theta: np.ndarray, start: np.ndarray, cell: float, steps: int
) -> np.ndarray:
    """Move frequencies uphill to local maxima of Σ θ[h] cos(h·ω), by Newton's method.

    Steps stay within a trust radius, at first `cell`. Where the surface curves upward, as it may
    at ω = 0 with no slope to follow, the step takes the whole radius.
    """
    h = neighbourhood.offsets.astype(float)
    weights = 2 * neighbourhood.ties @ theta
    outer = (h[:, :, None] * h[:, None, :]).reshape(len(h), -1)
    omega = start.copy()
    radius = np.full((len(start), 1), cell)
    live = np.arange(len(start))
    # Where the curvature is the same in all directions, rounding must not pick the frame.
    tilt = np.diag(1e-9 * np.arange(h.shape[1]))
    for _ in range(steps):
        angles = omega[live] @ h.T
        terms = np.cos(angles) * weights
        curvature, frame = np.linalg.eigh((terms @ outer).reshape(-1, *tilt.shape) + tilt)
        slope = np.einsum("sij,si->sj", frame, -(np.sin(angles) * weights) @ h)
        newton = slope / np.maximum(curvature, 1e-14)
        step = np.where(curvature < -1e-14, np.where(slope < -1e-12, -cell, cell), newton)
        step = np.clip(step, -radius[live], radius[live])
        trial = omega[live] + np.einsum("sij,sj->si", frame, step)
        better = np.cos(trial @ h.T) @ weights >= terms.sum(axis=1)
        omega[live[better]] = trial[better]
        radius[live[~better]] = np.abs(step[~better]).max(axis=1, keepdims=True) / 4
        live = live[(slope * step - curvature * step**2 / 2).sum(axis=1) > 1e-14]
        if not len(live):
            break
    return omega


def nearest_fourier(
    neighbourhood: Neighbourhood, theta: np.ndarray, omega: np.ndarray, shape: Shape
) -> np.ndarray:
    """Replace each frequency by the highest of the Fourier frequencies round it."""
    unit = 2 * np.pi / np.array(shape)
    around = np.array(list(itertools.product((-1, 0, 1), repeat=len(shape))))
    near = (np.round(omega / unit)[:, None] + around) * unit
    return near[np.arange(len(near)), (neighbourhood.waves(near) @ theta).argmax(axis=1)]
