"""A lattice basis known through its Gram matrix, changed in exact integer arithmetic."""

from collections.abc import Iterable


class Basis:
    """Unimodular `rows` M, and `gram` = M G M.T for the integer matrix G that it started from."""

    def __init__(self, gram: list[list[int]]) -> None:
        self.rank = len(gram)
        self.gram = [list(row) for row in gram]
        self.rows = [[int(i == j) for j in range(self.rank)] for i in range(self.rank)]

    def energy(self) -> int:
        """The sum of the squared lengths."""
        return sum(self.gram[i][i] for i in range(self.rank))

    def add(self, i: int, j: int, multiple: int) -> None:
        """Add a multiple of vector j to vector i."""
        for matrix in (self.rows, self.gram):
            matrix[i] = [a + multiple * b for a, b in zip(matrix[i], matrix[j], strict=True)]
        for row in self.gram:
            row[i] += multiple * row[j]

    def shorten(self, i: int, terms: Iterable[tuple[int, int]]) -> bool:
        """Add the (index, multiple) terms to vector i, if that makes it strictly shorter."""
        gram, terms = self.gram, list(terms)
        change = 0
        for j, multiple in terms:
            row = gram[j]
            change += multiple * (2 * row[i] + sum([c * row[h] for h, c in terms]))
        if change < 0:
            for j, multiple in terms:
                self.add(i, j, multiple)
        return change < 0

    def permute(self, order: list[int]) -> None:
        """Put vector order[i] in place i."""
        self.rows = [self.rows[i] for i in order]
        self.gram = [[self.gram[i][j] for j in order] for i in order]

    def sort(self) -> None:
        """Shortest first; ties keep their order."""
        self.permute(sorted(range(self.rank), key=lambda i: self.gram[i][i]))

    def orthogonalize(self) -> tuple[list[int], list[list[int]]] | None:
        """Gram-Schmidt without fractions, or None if the form is not positive definite.

        Returns the leading minors d, from d[0] = 1, and the integers d[j + 1] μ[i][j] for j < i.
        """
        minors = [1]
        scaled: list[list[int]] = []
        for i in range(self.rank):
            row: list[int] = []
            scaled.append(row)
            for j in range(i + 1):
                value = self.gram[i][j]
                for h in range(j):
                    value = (minors[h + 1] * value - row[h] * scaled[j][h]) // minors[h]
                row.append(value)
            minors.append(row.pop())
            if minors[-1] <= 0:
                return None
        return minors, scaled

    def lll(self, percent: int = 99) -> bool:
        """De Weger's integral LLL, with δ in percent. False if not positive definite.

        Each swap lowers the product of the minors, a positive integer, so this ends.
        """
        if (state := self.orthogonalize()) is None:
            return False
        minors, scaled = state

        def size_reduce(i: int, j: int) -> None:
            if 2 * abs(scaled[i][j]) > minors[j + 1]:
                nearest = (2 * scaled[i][j] + minors[j + 1]) // (2 * minors[j + 1])
                self.add(i, j, -nearest)
                for h, value in enumerate([*scaled[j], minors[j + 1]]):
                    scaled[i][h] -= nearest * value

        i = 1
        while i < self.rank:
            size_reduce(i, i - 1)
            pivot = scaled[i][i - 1]
            swapped = (minors[i + 1] * minors[i - 1] + pivot * pivot) // minors[i]
            if 100 * swapped >= percent * minors[i]:
                for j in reversed(range(i - 1)):
                    size_reduce(i, j)
                i += 1
                continue
            for matrix in (self.rows, self.gram):
                matrix[i - 1], matrix[i] = matrix[i], matrix[i - 1]
            for row in self.gram:
                row[i - 1], row[i] = row[i], row[i - 1]
            scaled[i - 1], scaled[i] = scaled[i][:-1], [*scaled[i - 1], pivot]
            for row in scaled[i + 1 :]:
                old = row[i]
                row[i] = (minors[i + 1] * row[i - 1] - pivot * old) // minors[i]
                row[i - 1] = (swapped * old + pivot * row[i]) // minors[i + 1]
            minors[i] = swapped
            i = max(i - 1, 1)
        return True
