"""The edges of a Vietoris-Rips filtration, in order.

An edge is one 64-bit key: its length as a float32, then its name, which settles ties. A matrix's
keys are dealt into stretches of increasing length, and a stretch is sorted only if it is reached.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from toral.runtime.kernels import kernel, read_only
from toral.runtime.memory import check_memory
from toral.runtime.threads import parallel_map

MAX_VERTICES = 2**16 - 1
# Distances, keys, ranks, definitions, and later the edges and Laplacian at the chosen scale.
_BYTES_PER_PAIR = 48
_STRETCH = 2**14
_BUCKET_SHIFT = 15  # 256 buckets for each doubling of length
_DIGIT = 10
_PARTS = 4  # of a pass over all pairs, for threads to share
# The radius lies near the top of float32, so that one wild point costs no precision.
_HEADROOM = 120
_SURELY_LESS = 1 - 2.0**-21  # still less after rounding to float32


@dataclass(frozen=True)
class Filtration:
    n_vertices: int
    keys: NDArray[np.int64]
    radius: float  # no edge is longer
    unit: float  # a power of two that keeps lengths within float32's range

    def edges(self, which: slice | NDArray[np.integer]) -> NDArray[np.int64]:
        """The (m, 2) vertices i < j of the edges at the given places in the order."""
        raise NotImplementedError

    def lengths(self, which: slice | NDArray[np.integer]) -> NDArray[np.float64]:
        raise NotImplementedError

    def tied_lengths(self, which: NDArray[np.integer]) -> NDArray[np.float64]:
        """Lengths that agree with the order: edges that tie in float32 all get their longest's.

        Otherwise a class could seem to be born before another dies, when the order says after.
        """
        ties = np.unique(self.keys[which] >> 32, return_inverse=True)[1]
        longest = np.zeros(len(which))
        np.maximum.at(longest, ties, self.lengths(which))
        return longest[ties]

    def count(self, scale: float) -> int:
        """How many edges are no longer than `scale`, which must lie in a sorted stretch."""
        bits = int(np.float32(min(float(scale) / self.unit, 2.0 ** (_HEADROOM + 1))).view(np.int32))
        return int(np.searchsorted(self.keys, (bits + 1) << 32))


@dataclass(frozen=True)
class GraphFiltration(Filtration):
    """Of a list of edges. The low half of a key is a place in that list."""

    ends: NDArray[np.int64]
    weights: NDArray[np.float64]

    def edges(self, which: slice | NDArray[np.integer]) -> NDArray[np.int64]:
        return self.ends.take(self.keys[which] & 0xFFFFFFFF, axis=0)

    def lengths(self, which: slice | NDArray[np.integer]) -> NDArray[np.float64]:
        return self.weights[self.keys[which] & 0xFFFFFFFF]


@dataclass(frozen=True)
class MatrixFiltration(Filtration):
    """Of a distance matrix. The low half of a key is the two vertices."""

    distances: NDArray[np.float64]
    stretches: list[slice]
    seating: NDArray[np.int64]  # the vertices, in the order in which to search them

    def edges(self, which: slice | NDArray[np.integer]) -> NDArray[np.int64]:
        keys = self.keys[which]
        return np.stack([keys & 0xFFFF, (keys >> 16) & 0xFFFF]).T

    def lengths(self, which: slice | NDArray[np.integer]) -> NDArray[np.float64]:
        i, j = self.edges(which).T
        return self.distances[j, i]

    def sort(self, stretch: slice) -> None:
        _radix_sort(
            self.keys[stretch],
            np.empty(stretch.stop - stretch.start, np.int64),
            np.empty(1 << _DIGIT, np.int64),
        )

    def bare_edge(self, shortest: float) -> float:
        """The length of some edge from `shortest` on that may be in no earlier triangle, or -1."""
        bounds = shortest * _SURELY_LESS, self.radius / _SURELY_LESS

        def search(first: int) -> float:
            return _bare_edge(self.distances, first, *bounds, np.empty(self.n_vertices, np.int64))

        return max(parallel_map(search, range(_PARTS)))


def check_vertex_count(count: int) -> None:
    """Refuse a number of landmarks whose filtration cannot be held."""
    what, remedy = f"Persistence on {count:,} landmarks", "Use fewer: 1,000 are usually plenty."
    check_memory(_BYTES_PER_PAIR * float(count) ** 2, what, remedy)
    if count > MAX_VERTICES:
        raise ValueError(f"{what} is past the limit of {MAX_VERTICES:,}. {remedy}")


def _unit_for(radius: float) -> float:
    return 2.0 ** int(max(np.frexp(radius)[1] - _HEADROOM, -1000))


def graph_filtration(n: int, ends: NDArray[np.int64], lengths: NDArray) -> GraphFiltration:
    """All of the given edges i < j. Listed by j and then i, they tie as those of a matrix do."""
    radius = float(lengths.max(initial=0))
    unit = _unit_for(radius)
    bits = np.abs(lengths / unit).astype(np.float32).view(np.int32).astype(np.int64)
    return GraphFiltration(
        n, np.sort(bits << 32 | np.arange(len(bits))), radius, unit, ends, lengths
    )


def rips_filtration(distances: NDArray[np.float64]) -> MatrixFiltration:
    """The edges up to the enclosing radius, past which the complex is a cone (as in Ripser)."""
    distances = read_only(distances)
    eccentricity = distances.max(axis=1)
    n, radius = len(distances), float(eccentricity.min())
    if np.isinf(radius):
        radius = float(distances[np.isfinite(distances)].max())
    unit = _unit_for(radius)
    longest = int(np.float32(radius / unit).view(np.int32))
    bits = np.empty(n * (n - 1) // 2, np.int32)
    sizes = np.zeros((longest >> _BUCKET_SHIFT) + 2, np.int64)  # the last takes what is too long
    _measure(distances, 1 / unit, longest, bits, sizes)
    buckets = np.flatnonzero(sizes)
    starts = np.cumsum(sizes[buckets]) - sizes[buckets]
    count = len(bits) - sizes[-1]
    opens = (np.diff(starts // max(_STRETCH, n * n // 128), prepend=-1) > 0) | (starts == count)
    sizes[buckets] = np.cumsum(opens) - 1
    keys = np.empty(len(bits), np.int64)
    _deal(bits, n, sizes, starts[opens], keys)
    borders = np.union1d(starts[opens], [count]).tolist()
    stretches = [slice(*ends) for ends in pairwise(borders)]
    seating = _hubs_first(distances, eccentricity, radius)
    return MatrixFiltration(n, keys[:count], radius, unit, distances, stretches, seating)


def _hubs_first(distances: NDArray, eccentricity: NDArray, radius: float) -> NDArray[np.int64]:
    """In high dimensions, where few pairs are close, the most central vertices meet most others.

    Elsewhere the given order is kept: that of maxmin spreads a search well.
    """
    some = distances[:: -(-len(distances) // 32)]
    if np.count_nonzero(some <= radius / 2) > 3 * len(some) or radius == 0:
        return np.arange(len(distances))
    # Coarsely, so that rounding error does not order vertices that are alike.
    return np.argsort(np.rint(256 * (np.minimum(eccentricity, 2 * radius) / radius)), kind="stable")


@kernel
def _measure(
    distances: NDArray, factor: float, longest: int, bits: NDArray, sizes: NDArray
) -> None:
    too_long, start = (len(sizes) - 1) << _BUCKET_SHIFT, 0
    for j in range(len(distances)):
        row, out = distances[j], bits[start : start + j]
        for i in range(j):
            length = np.float32(row[i] * factor).view(np.int32) & 0x7FFFFFFF
            out[i] = length if length <= longest else too_long
        for length in out:
            sizes[length >> _BUCKET_SHIFT] += 1
        start += j


@kernel
def _deal(bits: NDArray, n: int, stretch_of: NDArray, ends: NDArray, keys: NDArray) -> None:
    start = 0
    for j in range(n):
        for i, length in enumerate(bits[start : start + j]):
            stretch = stretch_of[length >> _BUCKET_SHIFT]
            keys[ends[stretch]] = np.int64(length) << 32 | j << 16 | i
            ends[stretch] += 1
        start += j


@kernel
def _radix_sort(keys: NDArray, spare: NDArray, places: NDArray) -> None:
    """A stable sort by length, least significant digit first, in an even number of passes."""
    low = high = keys[0] >> 32
    for key in keys:
        low, high = min(low, key >> 32), max(high, key >> 32)
    shift = 0
    while (high - low) >> shift or shift % (2 * _DIGIT):
        places[:] = 0
        for key in keys:
            places[(key >> 32) - low >> shift & (1 << _DIGIT) - 1] += 1
        total = 0
        for digit in range(len(places)):
            places[digit], total = total, total + places[digit]
        for key in keys:
            digit = (key >> 32) - low >> shift & (1 << _DIGIT) - 1
            spare[places[digit]] = key
            places[digit] += 1
        keys, spare, shift = spare, keys, shift + _DIGIT


@kernel
def _bare_edge(
    distances: NDArray, first: int, shortest: float, longest: float, rest: NDArray
) -> float:
    for u in range(first, len(distances), _PARTS):
        row, left = distances[u], 0
        for v in range(u):
            rest[np.uint64(left)] = v
            left += (row[v] >= shortest) & (row[v] <= longest)
        while left:
            # A witness for one edge from u serves many others; the nearer to u, the more.
            v, w, found = rest[0], -1, 0
            bound = nearest = row[v] * _SURELY_LESS
            for other in range(len(row)):
                if (row[other] < bound) & (distances[v, other] < bound) & (other != u):
                    if row[other] < nearest:
                        w, nearest = other, row[other]
                    found += 1
                    if found == 8:
                        break
            if w < 0:
                return row[v]
            kept, witness = 0, distances[w]
            for v in rest[1:left]:
                rest[np.uint64(kept)] = v
                kept += max(nearest, witness[np.uint64(v)]) >= row[np.uint64(v)] * _SURELY_LESS
            left = kept
    return -1.0
