"""The layout of a supernodal factor: runs of columns that share their rows."""

import numpy as np

from qpgym.engine.arrays import Sparse, accumulate, floats, indices, ints, transpose_pattern
from qpgym.engine.elimination import Tree
from qpgym.engine.jit import Floats, Indices, Ints, builder
from qpgym.engine.structs import struct

MAX_WIDTH = 128


@struct
class Supernodes:
    first: Ints
    """Each supernode's first column."""
    row_start: Indices
    rows: Indices
    """Each supernode's rows, beginning with its own columns."""
    value_start: Ints
    value: Floats
    """The panels, one after another."""
    entry_target: Ints
    """Where in `value` each entry of the matrix's triangle goes."""
    update_start: Indices
    update_source: Indices
    update_row: Indices
    """For each supernode, the earlier ones that update it, and where in `rows` they reach it."""
    local_row: Indices
    relative_row: Indices
    gathered: Floats
    scaled: Floats
    product: Floats


@builder
def analyze(upper: Sparse, tree: Tree, size: int) -> Supernodes:
    """Lay out the factor of a postordered tree. A size of 0 gives an empty one."""
    first, owner = _partition(tree, size)
    count = len(first) - 1
    row_start, value_start, tallest, widest = indices(count + 1), ints(count + 1), 0, 0
    for s in range(count):
        width = first[s + 1] - first[s]
        height = row_start[s + 1] = width + tree.below[first[s + 1] - 1]
        value_start[s + 1] = value_start[s] + width * height
        tallest, widest = max(tallest, height), max(widest, width)
    rows = indices(accumulate(row_start))
    entry_target = _fill_rows(upper, tree.parent, first, owner, (row_start, rows), value_start)
    update_start, update_source, update_row = _updates(owner, row_start, rows)
    return Supernodes(
        first, row_start, rows, value_start, floats(value_start[count]), entry_target,
        update_start, update_source, update_row,
        indices(size), indices(tallest), floats(tallest),
        floats(widest * widest), floats(tallest * widest),
    )  # fmt: skip


@builder
def _partition(tree: Tree, size: int) -> tuple[Ints, Ints]:
    """Join a column to its child's supernode while that stores few zeros."""
    first, owner = ints(size + 1), ints(size)
    count = width = nonzeros = 0
    for j in range(size):
        width, nonzeros = width + 1, nonzeros + tree.below[j] + 1
        stored = width * tree.below[j] + width * (width + 1) // 2
        few_zeros = stored - nonzeros <= 16 + stored * (0.3 if width <= 16 else 0.1)
        if j == 0 or tree.parent[j - 1] != j or width > MAX_WIDTH or not few_zeros:
            first[count], width, nonzeros = j, 1, tree.below[j] + 1
            count += 1
        owner[j] = count - 1
    first[count] = size
    return first[: count + 1], owner


@builder
def _fill_rows(
    upper: Sparse,
    parent: Ints,
    first: Ints,
    owner: Ints,
    pattern: tuple[Indices, Indices],
    value_start: Ints,
) -> Ints:
    """Append each row to the supernodes of its subtree, and place the matrix's entries."""
    row_start, rows = pattern
    filled, visited = ints(len(first)), ints(len(first))
    entry_target = ints(len(upper.index) if len(owner) else 0)
    for k in range(len(owner)):
        rows[row_start[owner[k]] + filled[owner[k]]] = visited[owner[k]] = k
        filled[owner[k]] += 1
        for p in range(upper.start[k], upper.start[k + 1]):
            home = s = owner[upper.index[p]]
            while visited[s] != k:
                rows[row_start[s] + filled[s]] = visited[s] = k
                filled[s] += 1
                s = owner[parent[first[s + 1] - 1]]
            height = np.int64(row_start[home + 1]) - row_start[home]
            column = upper.index[p] - first[home]
            entry_target[p] = value_start[home] + column * height + filled[home] - 1
    return entry_target


@builder
def _updates(owner: Ints, row_start: Indices, rows: Indices) -> tuple[Indices, Indices, Indices]:
    count = len(row_start) - 1
    start, target, row = indices(count + 1), indices(len(rows)), indices(len(rows))
    found = 0
    for s in range(count):
        previous = s
        for p in range(row_start[s], row_start[s + 1]):
            if owner[rows[p]] != previous:
                target[found] = previous = owner[rows[p]]
                row[found] = p
                found += 1
        start[s + 1] = found
    update_start, update_source, update_row = transpose_pattern(start, target, count)
    for p in range(found):
        update_row[p] = row[update_row[p]]
    return update_start, update_source, update_row
