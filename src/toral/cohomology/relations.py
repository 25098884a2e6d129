"""Reduce the relations of a presentation, modulo a large prime.

Each edge stands for a sparse vector over the live generators. Vectors are worked out only when a
relation needs them, and remembered; one that mentions a generator that has since died is brought
up to date when next needed. A relation that is not zero kills its youngest generator.
"""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.lunes import Presentation
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import stop_if_abandoned

PRIME = 2**31 - 1  # a product of two residues fits in 64 bits
NEVER = 2**62
_RELATIONS_AT_ONCE = 2**14  # the interpreter looks for Ctrl-C in between


class Reduction:
    """When each generator dies, and which combination of older ones it then equals."""

    def __init__(self, keys: NDArray[np.int64]) -> None:
        self.killer = np.empty(0, np.int64)  # the row of the relation, or NEVER
        self.span = np.empty((0, 2), np.int64)  # where the combination lies in `terms`
        self.terms = np.zeros((1024, 2), np.int32)  # rows (generator, coefficient)
        self.n_dead = 0
        self._keys = keys
        # For each edge, where its vector lies in `terms`; a stop of 0 is "not worked out".
        self._vector = np.zeros((len(keys), 2), np.int32)
        self._stack = np.empty(len(keys) + 1, np.int32)
        self._row, self._used = 0, 1

    def extend(self, presentation: Presentation) -> None:
        """Take in the generators and relations that are new in `presentation`."""
        generators, relations = presentation.generators, presentation.relations
        count, new = len(generators), np.arange(len(self.killer), len(generators))
        self.killer = np.append(self.killer, np.full(len(new), NEVER))
        self.span = np.concatenate([self.span, np.zeros((len(new), 2), np.int64)])
        self._make_room(len(new))
        places = self._used + np.arange(len(new))
        self.terms[places, 0], self.terms[places, 1] = new, 1
        self._used += len(new)
        self._vector[generators[new]] = np.column_stack([places, places + 1])
        self._vector[presentation.forest] = 1
        born = np.searchsorted(generators, relations[:, 0])
        total, present = np.full(count, -1), np.empty(count, np.int64)
        while self._row < len(relations):
            stop_if_abandoned()
            self._make_room(count)
            self._row, self._used, self.n_dead = _reduce(
                self._keys, presentation.apex, presentation.rank, generators, relations, born,
                self.killer, self.span, self.terms, self._vector, self._stack, total, present,
                self._row, self._used, self.n_dead,
            )  # fmt: skip

    def _make_room(self, count: int) -> None:
        needed = self._used + count
        if needed > np.iinfo(np.int32).max // 2:
            raise ValueError("The relations outgrew their 32-bit index. Use fewer landmarks.")
        if needed > len(self.terms):
            self.terms = np.resize(self.terms, (2 * needed, 2))


@kernel
def oriented_edge(rank: NDArray, u: int, v: int) -> tuple[int, int]:
    """The place of the edge from u to v, and 1 if it runs upward or else -1."""
    return int64(rank[max(u, v), min(u, v)]), 1 if u < v else -1


@kernel
def _inverse(residue: int) -> int:
    """Fermat's little theorem, by repeated squaring."""
    inverse, exponent = 1, PRIME - 2
    while exponent:
        if exponent & 1:
            inverse = inverse * residue % PRIME
        residue, exponent = residue * residue % PRIME, exponent >> 1
    return inverse


@kernel
def _is_current(edge: int, vector: NDArray, terms: NDArray, killer: NDArray) -> bool:
    for term in range(vector[edge, 0], vector[edge, 1]):
        if killer[terms[term, 0]] != NEVER:
            return False
    return vector[edge, 1] != 0


@kernel
def _accumulate(
    edge: int,
    factor: int,
    vector: NDArray,
    terms: NDArray,
    total: NDArray,
    present: NDArray,
    size: int,
) -> int:
    """Add a multiple of an edge's vector to `total`, whose `size` entries `present` lists."""
    for term in range(vector[edge, 0], vector[edge, 1]):
        generator = terms[term, 0]
        if total[generator] < 0:
            total[generator], present[size] = 0, generator
            size += 1
        total[generator] = (total[generator] + (factor + PRIME) * terms[term, 1]) % PRIME
    return size


@kernel
def _reduce(
    keys: NDArray, apex: NDArray, rank: NDArray, generators: NDArray, relations: NDArray,
    born: NDArray, killer: NDArray, span: NDArray, terms: NDArray, vector: NDArray, stack: NDArray,
    total: NDArray, present: NDArray, first: int, used: int, dead: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Reduce relations from `first` on, until a batch is done or `terms` is short of room."""
    last = min(first + _RELATIONS_AT_ONCE, len(relations))
    for row in range(first, last):
        if born[row] == dead:
            continue
        # The relation lies at the bottom of the stack, under the edges that it waits for.
        depth, stack[0] = 0, relations[row, 0]
        while depth >= 0:
            if used + len(generators) > len(terms):
                return row, used, dead
            edge, size, awaited = int64(stack[depth]), int64(0), -1
            if depth == 0 or vector[edge, 1] == 0:
                u, v = keys[edge] & 0xFFFF, keys[edge] >> 16 & 0xFFFF
                w = relations[row, 1] if depth == 0 else apex[edge]
                uw, uw_sign = oriented_edge(rank, u, w)
                wv, wv_sign = oriented_edge(rank, w, v)
                if not _is_current(uw, vector, terms, killer):
                    awaited = uw
                elif not _is_current(wv, vector, terms, killer):
                    awaited = wv
                elif depth == 0 and not _is_current(edge, vector, terms, killer):
                    awaited = edge
                else:
                    size = _accumulate(uw, uw_sign, vector, terms, total, present, size)
                    size = _accumulate(wv, wv_sign, vector, terms, total, present, size)
                    if depth == 0:
                        size = _accumulate(edge, int64(-1), vector, terms, total, present, size)
            else:
                for term in range(vector[edge, 0], vector[edge, 1]):
                    if not _is_current(generators[terms[term, 0]], vector, terms, killer):
                        awaited = generators[terms[term, 0]]
                        break
                else:
                    for term in range(vector[edge, 0], vector[edge, 1]):
                        part, factor = generators[terms[term, 0]], int64(terms[term, 1])
                        size = _accumulate(part, factor, vector, terms, total, present, size)
            if awaited >= 0:
                depth += 1
                stack[depth] = awaited
                continue

            youngest, factor = -1, 1
            if depth == 0:
                for generator in present[:size]:
                    if total[generator] and generator > youngest:
                        youngest = generator
                if youngest >= 0:
                    factor, total[youngest] = PRIME - _inverse(total[youngest]), 0
            start = used
            for generator in present[:size]:
                if total[generator]:
                    terms[used, 0], terms[used, 1] = generator, total[generator] * factor % PRIME
                    used += 1
                total[generator] = -1
            if depth > 0:
                vector[edge, 0], vector[edge, 1] = start, used
            elif youngest >= 0:
                killer[youngest], span[youngest, 0], span[youngest, 1] = row, start, used
                vector[generators[youngest], 0], vector[generators[youngest], 1] = start, used
                dead += 1
            depth -= 1
    return last, used, dead
