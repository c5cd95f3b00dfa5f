"""Register families whose items are 32-bit tokens.

A token is 26 bits of a hash above a 6-bit count of leading zeros in other bits.
"""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import I64, U32, U64, Array
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import (
    below32,
    bytes_at,
    count_ones,
    leading_zeros,
    trailing_zeros,
    u32_at,
)
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._states.family import Runs
from dfsketch._states.registers import RegisterFamily
from dfsketch._states.two_modes import SPARSE

_FEW_TOKENS = 32  # One comparison covers them. In groups of 10, that halved the time to sort.
_RECENT_BITS = 11  # So many entries take half of a 32 KiB cache.
_MAX_DIGIT_BITS = 11  # Two passes then part the 2**18 tokens of the largest sparse sketch.


@dataclasses.dataclass(frozen=True)
class TokenFamily(RegisterFamily):
    item_dtype = np.uint32
    ignores_repeats = True
    entry_size = 4
    max_zeros: ClassVar[int]

    @property
    def collision(self) -> float:
        return 1 / (3 * 2**26)  # Of 26 equal bits, and equal counts of zeros.

    @abstractmethod
    def spread_rows(self, tokens: Array, groups: Array, targets: Array) -> None:
        """Add each token to the registers at `targets[group]`, which `new_arrays` made."""

    def spread_values(self, values: pa.Array, target: int) -> bool:
        """Hash values into the registers at an address in one pass, if their type allows it."""
        return False

    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        limit, space, bodies = self.sparse_space(runs)
        lists = scratch(2 * (2 * limit + 256), np.uint32).reshape(2, -1)
        counts = np.empty((2, 1 << _MAX_DIGIT_BITS), np.uint32)
        recent = np.zeros(1 << _RECENT_BITS, np.uint64)
        places = space, bodies.addresses, bodies.lengths
        _collect_tokens(runs.items, runs.offsets, limit, is_dense, lists, counts, recent, *places)
        return bodies

    def are_valid_entries(self, entries: Spans) -> Array:
        valid = np.empty(len(entries), np.bool_)
        _check_tokens(entries.addresses, entries.lengths, self.max_zeros, valid)
        return valid


@kernel
def _collect_tokens(
    tokens: Array,
    offsets: Array,
    limit: int,
    is_dense: Array,
    lists: Array,
    counts: Array,
    recent: Array,
    space: Array,
    addresses: Array,
    lengths: Array,
) -> None:
    """Write each group's distinct tokens in order, or mark it dense if they are over `limit`."""
    target, listed, has_repeats = I64(space.ctypes.data), lists[0], False
    for group in range(len(is_dense)):
        run, count = tokens[offsets[group] : offsets[group + 1]], 0
        while len(run) and not is_dense[group]:
            # A long run joins the list in parts, and most often overflows with its first.
            part, free = run[: len(listed) - count], listed[count:]
            before = count + len(part)
            if has_repeats and len(part) > _FEW_TOKENS:
                count += _copy_unseen(part, group, recent, free)
            else:
                for row in range(len(part)):
                    free[row] = part[row]
                count += len(part)
            if count <= _FEW_TOKENS:
                count = _sort_few(listed, count, lists[1])
            else:
                middle = _ascent(listed[:count])
                if middle + _ascent(listed[middle:count]) == count:
                    count = _merge_two(listed[:count], middle, limit, lists[1])
                else:
                    count = _sort_distinct(listed[:count], lists[1], counts[0], counts[1])
            run, is_dense[group] = run[len(part) :], count > limit
            has_repeats = 2 * count < before  # The next part is likely to be like this one.
        if count and not is_dense[group]:
            bytes_at(target, 1)[0] = SPARSE
            entries = u32_at(target + 1, count)
            for entry in range(count):
                entries[entry] = listed[entry]
            addresses[group], lengths[group] = target, 1 + 4 * count
            target += 1 + 4 * count


@helper
def _copy_unseen(tokens: Array, group: int, recent: Array, copy: Array) -> int:
    """Copy the tokens but for most repeats, which cost more to sort. Return how many are left."""
    count = U64(0)
    for token in tokens:
        entry, slot = U64(group + 1) << 32 | U64(token), U64(token) >> 32 - _RECENT_BITS
        copy[count], count = token, count + U64(recent[slot] != entry)
        recent[slot] = entry
    return I64(count)  # type: ignore[no-any-return]


@helper
def _ascent(tokens: Array) -> int:
    """How many of the first tokens rise."""
    for row in range(1, len(tokens)):
        if tokens[row] <= tokens[row - 1]:
            return row
    return len(tokens)


@helper
def _merge_two(tokens: Array, middle: int, limit: int, spare: Array) -> int:
    """`_sort_distinct` for the tokens of two sketches, as in a window. It stops past `limit`."""
    for row in range(len(tokens)):
        spare[row] = tokens[row]
    here, there, count = U64(0), U64(middle), U64(0)
    while here < middle and there < len(tokens) and count <= limit:
        left, right = spare[here], spare[there]
        tokens[count], count = min(left, right), count + U64(1)
        here, there = here + U64(left <= right), there + U64(right <= left)
    if count > limit:
        return I64(count)  # type: ignore[no-any-return]
    for token in spare[here:middle] if here < middle else spare[there : len(tokens)]:
        tokens[count], count = token, count + U64(1)
    return I64(count)  # type: ignore[no-any-return]


@helper
def _sort_few(tokens: Array, count: int, spare: Array) -> int:
    """`_sort_distinct` for the first few tokens. Each one's place is the number of smaller ones."""
    present, places = (U64(1) << U64(count)) - U64(1), U64(0)
    for token in tokens[:count]:
        place = U64(count_ones(below32(tokens, 0, token) & present))
        spare[place], places = token, places | U64(1) << place
    count = 0
    while places:
        tokens[U64(count)] = spare[U64(trailing_zeros(places))]
        count, places = count + 1, places & places - U64(1)
    return count


@helper
def _sort_distinct(tokens: Array, spare: Array, low_counts: Array, high_counts: Array) -> int:
    """Sort in place, drop repeats, and return how many tokens are left.

    Tokens start with bits of a hash. So a radix sort by two digits of their top bits leaves few
    out of order, and an insertion sort finishes with branches that are easy to predict.
    """
    bits = min(69 - leading_zeros(U64(len(tokens))) >> 1, _MAX_DIGIT_BITS)
    mask, high, low = U32((1 << bits) - 1), U32(32 - bits), U32(32 - 2 * bits)
    for digit in range(1 << bits):
        low_counts[digit] = high_counts[digit] = 0
    for token in tokens:
        low_counts[U32(token >> low) & mask] += 1
        high_counts[U32(token >> high)] += 1
    low_start = high_start = U32(0)
    for digit in range(1 << bits):
        low_counts[digit], low_start = low_start, U32(low_start + low_counts[digit])
        high_counts[digit], high_start = high_start, U32(high_start + high_counts[digit])
    for token in tokens:
        spare[low_counts[U32(token >> low) & mask]] = token
        low_counts[U32(token >> low) & mask] += 1
    for token in spare[: len(tokens)]:
        tokens[high_counts[U32(token >> high)]] = token
        high_counts[U32(token >> high)] += 1
    count, largest = U64(1), tokens[0]
    for token in tokens[1:]:
        if token >= largest:
            tokens[count] = token
            count, largest = count + U64(token > largest), token
            continue
        place = I64(count) - 1
        while place > 0 and tokens[U64(place - 1)] > token:
            place -= 1
        if place == 0 or tokens[U64(place - 1)] != token:
            for later in range(place, I64(count) + 1):
                tokens[U64(later)], token = token, tokens[U64(later)]
            count += U64(1)
    return I64(count)  # type: ignore[no-any-return]


@kernel
def _check_tokens(addresses: Array, lengths: Array, max_zeros: int, valid: Array) -> None:
    for row in range(len(valid)):
        previous, is_valid = -1, True
        for token in u32_at(addresses[row], lengths[row] >> 2):
            is_valid &= (I64(token) > previous) & (I64(token) & 63 <= max_zeros)
            previous = I64(token)
        valid[row] = is_valid
