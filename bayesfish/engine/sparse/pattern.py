"""Which second derivatives among the latent states can differ from zero, and how to get them cheaply.

Each step of the tape depends on a set of states, and a step that is not linear links the states of its
operands. States that share no link can be nudged together, so the whole Hessian takes two gradients for each
such group, or colour (Curtis, Powell and Reid 1974, IMA Journal of Applied Mathematics 13:117-119).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfish.engine.autodiff.tape import Op, Tape, Term

_JUMPS = (Op.LESS, Op.EQUAL, Op.FLOOR)  # which have no slope


def dependence(tape: Tape, states: Sequence[Term]) -> list[int]:
    """For each step, bit i + 1 is set if it has a slope in state i, and bit 0 if it jumps with any state."""
    masks = [0] * tape.operations
    for number, state in enumerate(states):
        masks[state.step] = 2 << number
    for position, (op, i, _, _, j, _, _) in enumerate(tape.steps):
        if op in _JUMPS:
            masks[position] = int(bool(masks[i] or masks[j]))
        elif op != Op.INPUT:
            masks[position] = masks[i] | masks[j]
    return masks


def members(mask: int) -> Iterator[int]:
    """The states in a mask of `dependence`."""
    mask >>= 1
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def links(tape: Tape, states: Sequence[Term]) -> np.ndarray:
    """The pairs of states that have a second derivative in anything on the tape: (2, pairs)."""
    masks, linked = dependence(tape, states), set[tuple[int, int]]()
    for op, i, _, _, j, _, _ in tape.steps:
        x, y = masks[i], masks[j]
        if op == Op.MUL:
            linked.add((x, y))
        elif op == Op.DIV:
            linked.add((x | y, y))
        elif op not in (Op.INPUT, Op.ADD, Op.MAX, Op.GATE, *_JUMPS):
            linked.add((x | y, x | y))
    rows = [2 << number for number in range(len(states))]
    for x, y in linked:
        for number in members(x if y > 1 else 0):
            rows[number] |= y
    one, other = np.array([(row, column) for row, mask in enumerate(rows) for column in members(mask)]).T
    return np.array(np.divmod(np.union1d(one * len(rows) + other, other * len(rows) + one), len(rows)))


def narrowest_order(pairs: np.ndarray) -> np.ndarray:
    """The states in an order that keeps their links near the diagonal, as by year or by group."""
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))))
    orders = np.arange(graph.shape[0]), csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    return np.asarray(min(orders, key=lambda order: Pattern(*np.argsort(order)[pairs]).work))


@dataclass(frozen=True, eq=False)
class Pattern:
    """The entries of a symmetric matrix that may differ from zero, in both of its triangles.

    Such a matrix is stored by rows, each from its first entry to the diagonal. Its Cholesky factor fits in
    the same space (George and Liu 1981, Computer Solution of Large Sparse Positive Definite Systems, ch. 4).
    """

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def full(cls, size: int) -> "Pattern":
        return cls(*np.indices((size, size)).reshape(2, -1))

    @cached_property
    def size(self) -> int:
        return int(self.rows.max(initial=-1)) + 1

    @property
    def is_full(self) -> bool:
        return len(self.rows) == self.size**2

    @cached_property
    def layout(self) -> np.ndarray:
        """Where column 0 of each row would be stored; each row's first column; each column's last row."""
        every = np.arange(self.size)
        firsts = every.copy()
        np.minimum.at(firsts, self.rows, self.columns)
        firsts = np.minimum.accumulate(firsts[::-1])[::-1]
        rows = np.cumsum(every + 1 - firsts) - (every + 1)
        return np.array([rows, firsts, np.searchsorted(firsts, every, "right") - 1], np.int64)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Its places in storage."""
        return np.asarray(self.layout[0] + np.arange(self.size))

    @property
    def length(self) -> int:
        """Of the storage."""
        return int(self.diagonal[-1]) + 1

    @property
    def work(self) -> int:
        """About how many multiplications a Cholesky factor takes."""
        return int(((np.arange(self.size) - self.layout[1]) ** 2).sum() // 2)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries are stored."""
        return np.asarray(self.layout[0][np.maximum(rows, columns)] + np.minimum(rows, columns))

    @cached_property
    def colours(self) -> np.ndarray:
        """Of each column, such that no row has entries in two columns of one colour."""
        reached = [0] * self.size
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            reached[column] |= 1 << row
        taken, colours = [0] * self.size, []
        for rows in reached:
            colours.append(next(colour for colour, others in enumerate(taken) if not rows & others))
            taken[colours[-1]] |= rows
        return np.array(colours, int)

    @cached_property
    def nudges(self) -> np.ndarray:
        """For each colour, 1 in its columns: (colours, size)."""
        return np.asarray(np.arange(self.colours.max() + 1)[:, None] == self.colours, float)

    def from_products(self, products: np.ndarray) -> np.ndarray:
        """The stored matrix whose products with the `nudges` these are, made symmetric."""
        entries = products[self.colours[self.columns], self.rows] / np.where(self.rows == self.columns, 1, 2)
        return np.bincount(self._places, entries, self.length)

    def to_products(self, stored: np.ndarray) -> np.ndarray:
        """The products with the `nudges` of a matrix's entries in this pattern."""
        products = np.zeros_like(self.nudges)
        products[self.colours[self.columns], self.rows] = stored[self._places]
        return products

    @cached_property
    def _places(self) -> np.ndarray:
        return self.places(self.rows, self.columns)
