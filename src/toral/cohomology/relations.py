"""Reduce the relations of a presentation, modulo a prime.

Each edge stands for a sparse vector over the live generators. Vectors are worked out only when a
relation needs them, and remembered; one that mentions a generator that has since died is brought
up to date when next needed. A relation that is not zero kills its youngest generator.
"""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.lunes import Presentation, oriented
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import stop_if_abandoned

PRIME = 2**31 - 1  # a product of two residues fits in 64 bits
NEVER = 2**62
_RELATIONS_AT_ONCE = 2**14  # the interpreter looks for Ctrl-C in between


class Reduction:
    """When each generator dies, and which combination of older ones it then equals.

    Relations may have constant terms, `constants[row]`. Each column of those is the coefficient
    of one more generator, which has no edge and is older than all that do.
    """

    def __init__(self, n_edges: int, prime: int = PRIME, constants: NDArray | None = None) -> None:
        self.prime = prime
        self.killer = np.empty(0, np.int64)  # the row of the relation, or NEVER
        self.span = np.empty((0, 2), np.int64)  # where the combination lies in `terms`
        self.terms = np.zeros((1024, 2), np.int32)  # rows (generator, coefficient)
        self.n_dead = 0
        self._constants = np.empty((0, 0), np.int64) if constants is None else constants
        self._symbols = n_edges + np.arange(self._constants.shape[1])
        # For each edge, where its vector lies in `terms`; a stop of 0 is "not worked out".
        self._vector = np.zeros((n_edges + len(self._symbols), 2), np.int32)
        self._stack = np.empty(len(self._vector) + 1, np.int32)
        self._row, self._used = 0, 1

    def extend(self, presentation: Presentation) -> None:
        """Take in the generators and relations that are new in `presentation`."""
        generators = np.append(self._symbols, presentation.generators)
        count, new = len(generators), np.arange(len(self.killer), len(generators))
        self.killer = np.append(self.killer, np.full(len(new), NEVER))
        self.span = np.concatenate([self.span, np.zeros((len(new), 2), np.int64)])
        self._make_room(len(new))
        places = self._used + np.arange(len(new))
        self.terms[places, 0], self.terms[places, 1] = new, 1
        self._used += len(new)
        self._vector[generators[new]] = np.column_stack([places, places + 1])
        self._vector[presentation.forest] = 1
        relations = presentation.relations
        born = len(self._symbols) + np.searchsorted(presentation.generators, relations[:, 0])
        total, present = np.full(count, -1), np.empty(count, np.int64)
        parts, factors = np.empty((2, 3 + len(self._symbols)), np.int64)  # of one relation
        while self._row < len(relations):
            stop_if_abandoned()
            self._make_room(count)
            self._row, self._used, self.n_dead = _reduce(
                presentation.sides, generators, relations, self._constants, born, self.prime,
                self.killer, self.span, self.terms, self._vector, self._stack, total, present,
                parts, factors, self._row, self._used, self.n_dead,
            )  # fmt: skip

    def _make_room(self, count: int) -> None:
        needed = self._used + count
        if needed > np.iinfo(np.int32).max // 2:
            raise ValueError("The relations outgrew their 32-bit index. Use fewer landmarks.")
        if needed > len(self.terms):
            self.terms = np.resize(self.terms, (2 * needed, 2))


@kernel
def residue(value: int, prime: int) -> int:
    """Dividing by a constant is several times as fast, so the usual prime is spelled out."""
    return value % PRIME if prime == PRIME else value % prime


@kernel
def _inverse(value: int, prime: int) -> int:
    """Fermat's little theorem, by repeated squaring."""
    if value == 1 or value == prime - 1:
        return value
    inverse, exponent = 1, prime - 2
    while exponent:
        if exponent & 1:
            inverse = residue(inverse * value, prime)
        value, exponent = residue(value * value, prime), exponent >> 1
    return inverse


@kernel
def _is_current(edge: int, vector: NDArray, terms: NDArray, killer: NDArray) -> bool:
    for term in range(vector[edge, 0], vector[edge, 1]):
        if killer[terms[term, 0]] != NEVER:
            return False
    return vector[edge, 1] != 0


@kernel
def _accumulate(
    edge: int, factor: int, prime: int, vector: NDArray, terms: NDArray, total: NDArray,
    present: NDArray, size: int,
) -> int:  # fmt: skip
    """Add a multiple of an edge's vector to `total`, whose `size` entries `present` lists."""
    for term in range(vector[edge, 0], vector[edge, 1]):
        generator = terms[term, 0]
        if total[generator] < 0:
            total[generator], present[size] = 0, generator
            size += 1
        total[generator] = residue(total[generator] + (factor + prime) * terms[term, 1], prime)
    return size


@kernel
def _reduce(
    sides: NDArray, generators: NDArray, relations: NDArray, constants: NDArray, born: NDArray,
    prime: int, killer: NDArray, span: NDArray, terms: NDArray, vector: NDArray, stack: NDArray,
    total: NDArray, present: NDArray, parts: NDArray, factors: NDArray,
    first: int, used: int, dead: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Reduce relations from `first` on, until a batch is done or `terms` is short of room."""
    last = min(first + _RELATIONS_AT_ONCE, len(relations))
    for row in range(first, last):
        if born[row] == dead:
            continue
        parts[0], factors[0] = relations[row, 0], -1
        parts[1], factors[1] = oriented(int64(relations[row, 1]))
        parts[2], factors[2] = oriented(int64(relations[row, 2]))
        for column in range(constants.shape[1]):
            parts[3 + column], factors[3 + column] = generators[column], constants[row, column]
        # The relation lies at the bottom of the stack, under the edges that it waits for.
        depth, stack[0] = 0, relations[row, 0]
        while depth >= 0:
            if used + len(generators) > len(terms):
                return row, used, dead
            edge, size, awaited = int64(stack[depth]), int64(0), -1
            if depth == 0:
                for part in parts:
                    if not _is_current(part, vector, terms, killer):
                        awaited = part
                for place in range(len(parts) if awaited < 0 else 0):
                    part, factor = parts[place], factors[place]
                    size = _accumulate(part, factor, prime, vector, terms, total, present, size)
            elif vector[edge, 1] == 0:
                uw, uw_sign = oriented(int64(sides[edge, 0]))
                wv, wv_sign = oriented(int64(sides[edge, 1]))
                if not _is_current(uw, vector, terms, killer):
                    awaited = uw
                elif not _is_current(wv, vector, terms, killer):
                    awaited = wv
                else:
                    size = _accumulate(uw, uw_sign, prime, vector, terms, total, present, size)
                    size = _accumulate(wv, wv_sign, prime, vector, terms, total, present, size)
            else:
                for term in range(vector[edge, 0], vector[edge, 1]):
                    if not _is_current(generators[terms[term, 0]], vector, terms, killer):
                        awaited = generators[terms[term, 0]]
                        break
                else:
                    for term in range(vector[edge, 0], vector[edge, 1]):
                        part, factor = generators[terms[term, 0]], int64(terms[term, 1])
                        size = _accumulate(part, factor, prime, vector, terms, total, present, size)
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
                    factor, total[youngest] = prime - _inverse(total[youngest], prime), 0
            start = used
            for generator in present[:size]:
                if total[generator]:
                    terms[used, 0] = generator
                    terms[used, 1] = residue(total[generator] * factor, prime)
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
