"""Random sparse blocks, and their assembly into a matrix.

SciPy's own block and product operations cost more than a paper-sized solve, so blocks here are
plain lists of entries.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qpgym.validation import ByColumns

ENTRIES_PER_ROW = 30
"""A row's expected nonzeros never exceed this, so that problems are sparse at any size."""
_DENSE_UP_TO = 10_000
QUICKER_DENSE = 2_000
"""Cells of a matrix that is quicker to make as an array."""
Matrix = np.ndarray | ByColumns


class Block(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def at(self, row: int, column: int) -> "Block":
        return Block(self.row + row, self.column + column, self.value)

    def transposed(self) -> "Block":
        return Block(self.column, self.row, self.value)

    def times(self, vector: np.ndarray, rows: int) -> np.ndarray:
        return np.bincount(self.row, self.value * vector[self.column], rows).astype(
            float, copy=False
        )


def diagonal(values: float | np.ndarray, size: int) -> Block:
    index = np.arange(size)
    return Block(index, index, np.full(size, values, float))


def from_dense(matrix: np.ndarray) -> Block:
    row, column = matrix.nonzero()
    return Block(row, column, matrix[row, column])


def normal(
    rng: Generator, rows: int, columns: int, density: float, per_row: float = ENTRIES_PER_ROW
) -> Block:
    """Standard normal entries, each present with probability `density` or less."""
    cells, density = rows * columns, min(density, per_row / columns)
    if cells <= _DENSE_UP_TO:
        chosen = (rng.random(cells) < density).nonzero()[0]
    else:
        chosen = np.sort(rng.choice(cells, rng.binomial(cells, density), replace=False))
    return Block(*np.divmod(chosen, columns), rng.standard_normal(len(chosen)))


def banded_normal(rng: Generator, rows: int, columns: int, reach: int) -> Block:
    """Standard normal entries within `reach` columns of the diagonal from corner to corner."""
    row = np.arange(rows).repeat(2 * reach + 1)
    column = row * columns // rows + np.tile(np.arange(-reach, reach + 1), rows)
    inside = (column >= 0) & (column < columns)
    return Block(row[inside], column[inside], rng.standard_normal(inside.sum()))


def dense_gram(factor: Block, shape: tuple[int, int]) -> np.ndarray:
    dense = np.zeros(shape)
    dense[factor.row, factor.column] = factor.value
    return dense @ dense.T


def gram(factor: Block, size: int) -> Block:
    """M Mᵀ, for an M with `size` rows."""
    shape = (size, factor.column.max(initial=0) + 1)
    if size * size <= _DENSE_UP_TO:
        return from_dense(dense_gram(factor, shape))
    matrix = assemble(shape, factor)
    product = (matrix @ matrix.T).tocoo()
    return Block(product.row, product.col, product.data)


def summed(shape: tuple[int, int], *blocks: Block) -> Matrix:
    """The sum of the blocks, in whichever form that `QP` takes is quickest to make."""
    if shape[0] * shape[1] > QUICKER_DENSE:
        return _by_columns(shape, blocks)
    row, column, value = _joined(blocks)
    return np.bincount(row * shape[1] + column, value, shape[0] * shape[1]).reshape(shape)


def assemble(shape: tuple[int, int], *blocks: Block) -> sp.csc_matrix:
    """The same, for SciPy."""
    _, start, row, value = _by_columns(shape, blocks)
    return sp.csc_matrix((value, row, start), shape)


def _joined(blocks: tuple[Block, ...]) -> Block:
    return blocks[0] if len(blocks) == 1 else Block(*map(np.concatenate, zip(*blocks, strict=True)))


def _by_columns(shape: tuple[int, int], blocks: tuple[Block, ...]) -> ByColumns:
    row, column, value = _joined(blocks)
    order = column.argsort(kind="stable")
    start = column[order].searchsorted(np.arange(shape[1] + 1))
    return ByColumns(shape, start.astype(np.int32), row[order].astype(np.int32), value[order])
