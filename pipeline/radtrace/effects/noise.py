"""Gaussian numbers that are a function of their keys, and of nothing else.

NumPy's generators give a stream, and cannot jump to many scattered positions at once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radtrace.digests import digest
from radtrace.effects.forms import Positions

_TO_UNIT = np.float32(2.0**-32)


def _scramble(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Apply the finaliser of SplitMix64, in place."""
    spare = np.empty_like(state)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 0)):
        state ^= np.right_shift(state, np.uint64(shift), out=spare)
        if factor:
            state *= np.uint64(factor)
    return state


def white(stream: str, draws: range, keys: Mapping[str, Positions]) -> NDArray[Any]:
    """Return standard Gaussian numbers, with an axis for the draws and one for each dimension."""
    pairs = np.arange(draws.start // 2, (draws.stop + 1) // 2)
    state = np.zeros((), np.uint64)
    for axis, along in (("", pairs), *keys.items()):
        salt = np.uint64(int(digest(stream, axis)[:16], 16))
        spread = along.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + salt
        state = np.add.outer(state, _scramble(spread))
    _scramble(state)
    # Box and Muller: two uniform numbers give two draws. Single precision is four times as fast.
    radius = (state >> np.uint64(32)).astype(np.uint32).astype(np.float32)
    radius += np.float32(0.5)
    radius *= _TO_UNIT
    radius = np.sqrt(np.log(radius, out=radius) * np.float32(-2), out=radius)
    angle = state.astype(np.int32).astype(np.float32) * (np.float32(2 * np.pi) * _TO_UNIT)
    result = np.empty((pairs.size, 2, *state.shape[1:]))
    np.multiply(radius, np.cos(angle), out=result[:, 0])
    np.multiply(radius, np.sin(angle), out=result[:, 1])
    first = draws.start % 2
    return result.reshape(-1, *state.shape[1:])[first : first + len(draws)]
