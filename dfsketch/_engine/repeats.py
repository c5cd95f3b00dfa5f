"""Drop repeated rows, for as long as a column has shown few distinct items."""

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.jit import kernel

CAPACITY = 1 << 13
_SLOTS = 8 * CAPACITY  # Few collisions, since each is a mispredicted branch.
_NO_CODES = frozen(np.empty(0, np.int32))


class DistinctRows:
    """Numbers 32-bit items, and keeps a flag for each number and group."""

    def __init__(self, groups: int) -> None:
        self._numbers = np.zeros(_SLOTS, np.uint16)  # 0 marks a vacant slot.
        self._items = np.empty(CAPACITY + 1, np.int64)
        self._items[0], self._count = -1, 0
        self._flags = np.zeros((CAPACITY + 1, groups), np.bool_)

    def add(self, items: Array, codes: Array | None) -> int:
        """Return how many rows were taken before the items became too many."""
        tables = self._numbers, self._items, self._flags
        codes = _NO_CODES if codes is None else codes
        taken, self._count = _flag(items, codes, *tables, self._count)
        return taken

    def rows(self) -> tuple[Array, Array]:
        """The items and their groups."""
        items, groups = self._items[1 : self._count + 1].astype(np.uint32), self._flags.shape[1]
        if groups == 1:
            return items, frozen(np.zeros(len(items), np.int32))
        numbers, codes = np.divmod(np.flatnonzero(self._flags[1 : self._count + 1]), groups)
        return items[numbers], frozen(codes.astype(np.int32))


@kernel
def _flag(
    items: Array, codes: Array, numbers: Array, known: Array, flags: Array, count: int
) -> tuple[int, int]:
    for row in range(len(items)):
        item = I64(items[row])
        slot = U64(item) * U64(_SLOTS) >> 32  # An item starts with bits of a hash.
        while known[numbers[slot]] != item:
            if numbers[slot]:
                slot = slot + U64(1) & U64(_SLOTS - 1)
            elif count == CAPACITY:
                return row, count
            else:
                count += 1
                numbers[slot], known[count] = count, item
        if len(codes):
            flags[numbers[slot], U32(codes[row])] = True
    return len(items), count
