"""One matrix for each cell, held as the blocks of it that are not zero."""

import numpy as np

from .arrays import Array, matvec

ALL = slice(None)


class CellMatrix:
    """A stack of matrices of one shape, zero at first.

    Attributes:
        shape: The numbers of cells, rows and columns.
        blocks: The rows, the columns and the values (cell, row, column) of each block.
    """

    def __init__(self, count: int, rows: int, columns: int) -> None:
        self.shape = (count, rows, columns)
        self.blocks: list[tuple[slice, slice, Array]] = []

    def add(self, rows: slice, columns: slice, values: Array) -> None:
        """Add a block. It is not copied."""
        self.blocks.append((rows, columns, values))

    def transposed(self) -> "CellMatrix":
        """The transposes, which share this stack's values."""
        count, rows, columns = self.shape
        result = CellMatrix(count, columns, rows)
        result.blocks = [(columns, rows, values.mT) for rows, columns, values in self.blocks]
        return result

    def dense(self, cells: slice = ALL) -> Array:
        """Some cells' matrices, as a new array."""
        result = np.zeros((len(range(self.shape[0])[cells]), *self.shape[1:]))
        for rows, columns, values in self.blocks:
            result[:, rows, columns] += values[cells]
        return result

    def __matmul__(self, vectors: Array) -> Array:
        """The products (cell, row) with vectors (cell, column)."""
        result = np.zeros(self.shape[:2])
        for rows, columns, values in self.blocks if vectors.any() else ():
            result[:, rows] += matvec(values, vectors[:, columns])
        return result

    def runs(self) -> list[slice]:
        """Runs of cells whose dense matrices fit in cache together."""
        step = max(4, 100_000 // (self.shape[1] * self.shape[2]))
        count = self.shape[0]
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]
