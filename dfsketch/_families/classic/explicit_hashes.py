"""Hash functions from the textbook families, for users who want to choose their own."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import overload

import numpy as np

from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import INT64_MAX, U64, Array
from dfsketch._base.jit import kernel
from dfsketch._families.classic.modular import MERSENNE, is_prime, multiply_add

_MAX_COEFFICIENTS = 64
_MAX_BITS = 63
_MAX_TABLE_ENTRIES = 2048


class ExplicitHash(ABC):
    """A function from integers to 0 ... `_size`, where 0 and `_size` count as the same."""

    @property
    @abstractmethod
    def _size(self) -> int: ...

    @abstractmethod
    def _apply(self, integers: Array) -> Array: ...

    @abstractmethod
    def _parameters(self) -> tuple[int, ...]: ...

    @overload
    def __call__(self, x: int) -> int: ...
    @overload
    def __call__(self, x: Iterable[int]) -> Array: ...
    def __call__(self, x: int | Iterable[int]) -> int | Array:
        """The hash of one integer, or an array with the hash of each of several."""
        integers = x if isinstance(x, np.ndarray) else np.array(x, object)
        if integers.dtype.kind == "O":
            whole = all(isinstance(item, int | np.integer) for item in integers.flat)
        else:
            whole = integers.dtype.kind in "iu"
            integers = integers.astype(f"{integers.dtype.kind}8") if whole else integers
        if not whole:
            raise TypeError(f"a {type(self).__name__} hashes integers, not {x!r}")
        hashes = self._apply(integers.ravel()).reshape(integers.shape)
        return hashes if hashes.ndim else int(hashes)

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


@dataclasses.dataclass(frozen=True)
class PolynomialHash(ExplicitHash):
    """A polynomial modulo a prime. With four random coefficients it is 4-wise independent.

    Args:
        coefficients: Up to 64, each below `p`, from the highest power down.
        p: A prime below 2**63.

    Examples:
        >>> dfsketch.classic.PolynomialHash([1, 0, 0, 2], p=7)(3)
        1
    """

    coefficients: Sequence[int]
    p: int = MERSENNE

    def __post_init__(self) -> None:
        p = _checked_prime(self.p)
        whole_number("the number of coefficients", len(self.coefficients), 1, _MAX_COEFFICIENTS)
        checked = (whole_number("a coefficient", c, 0, p - 1) for c in self.coefficients)
        self._set(coefficients=tuple(checked), p=p)

    @property
    def _size(self) -> int:
        return self.p

    def _apply(self, integers: Array) -> Array:
        return _evaluate_polynomial(self.coefficients, self.p, integers)

    def _parameters(self) -> tuple[int, ...]:
        return (2, self.p, *self.coefficients)


@dataclasses.dataclass(frozen=True)
class AffineHash(ExplicitHash):
    """(a * x + b) mod p. With random `a` and `b` below the prime `p`, it is pairwise independent.

    Examples:
        >>> dfsketch.classic.AffineHash(a=28, b=16, p=101)(15)
        32
    """

    a: int
    b: int
    p: int = MERSENNE

    def __post_init__(self) -> None:
        p = _checked_prime(self.p)
        self._set(a=whole_number("a", self.a, 0, p - 1), b=whole_number("b", self.b, 0, p - 1), p=p)

    @property
    def _size(self) -> int:
        return self.p

    def _apply(self, integers: Array) -> Array:
        return _evaluate_polynomial((self.a, self.b), self.p, integers)

    def _parameters(self) -> tuple[int, ...]:
        return (1, self.a, self.b, self.p)


@dataclasses.dataclass(frozen=True)
class BitMatrixHash(ExplicitHash):
    """A x + b over GF(2). With random bits it is pairwise independent.

    Args:
        a: Up to 63 rows of up to 64 bits. Column j reads bit j of x, and row i gives bit i of
            the hash, counted from the lowest. Only 64 columns admit negative integers.
        b: One bit for each row.

    Examples:
        >>> dfsketch.classic.BitMatrixHash([[1, 1], [0, 1]], [0, 1])([0, 1, 2, 3]).tolist()
        [2, 3, 1, 0]
    """

    a: Sequence[Sequence[int]]
    b: Sequence[int]

    def __post_init__(self) -> None:
        a, b = np.asarray(self.a), np.asarray(self.b)
        if a.ndim != 2 or b.shape != a.shape[:1] or not {*a.flat, *b.flat} <= {0, 1}:
            raise ValueError("a must be a matrix of bits, and b must have a bit for each row")
        whole_number("the number of rows", a.shape[0], 1, _MAX_BITS)
        whole_number("the number of columns", a.shape[1], 1, 64)
        self._set(a=tuple(map(tuple, a.astype(int).tolist())), b=tuple(b.astype(int).tolist()))

    @property
    def _size(self) -> int:
        return 1 << len(self.b)

    def _apply(self, integers: Array) -> Array:
        width = len(self.a[0])
        outside = (integers < (-(2**63) if width == 64 else 0)) | (integers >> 1 >> width - 1 > 0)
        if outside.any():
            raise ValueError(f"{integers[outside][0]} does not fit in the matrix's {width} columns")
        words = (integers % 2**64 if integers.dtype == object else integers).astype(np.uint64)
        hashes = np.full(len(words), _from_bits(self.b), np.uint64)
        for position, column in enumerate(zip(*self.a, strict=True)):
            hashes ^= (words >> U64(position) & U64(1)) * U64(_from_bits(column))
        return hashes

    def _parameters(self) -> tuple[int, ...]:
        return (3, len(self.a[0]), _from_bits(self.b), *map(_from_bits, self.a))


@dataclasses.dataclass(frozen=True)
class TableHash(ExplicitHash):
    """A hand-made hash, as in worked examples. A value that is not listed is an error.

    Args:
        mapping: Up to 2,048 integers, each with its hash from 0 to `n`.
        n: The size of the range.

    Examples:
        >>> table = dfsketch.classic.TableHash({5: 10, 4: 9, 7: 6}, n=10)
        >>> dfsketch.classic.SimpleCount(hash=table).update([5, 4, 5, 7]).estimate() == 10 / 6
        True
    """

    mapping: Mapping[int, int] = dataclasses.field(hash=False)
    n: int

    def __post_init__(self) -> None:
        n = whole_number("n", self.n, 1, INT64_MAX)
        whole_number("the number of entries", len(self.mapping), 1, _MAX_TABLE_ENTRIES)
        entries = (
            (
                whole_number("a key", key, ~INT64_MAX, INT64_MAX),
                whole_number("a hash", hashed, 0, n),
            )
            for key, hashed in self.mapping.items()
        )
        self._set(mapping=dict(sorted(entries)), n=n)

    @property
    def _size(self) -> int:
        return self.n

    def _apply(self, integers: Array) -> Array:
        keys = np.array(list(self.mapping), np.int64)
        nearest = np.searchsorted(keys, integers).clip(max=len(keys) - 1)
        if (unlisted := keys[nearest] != integers).any():
            raise ValueError(f"the table has no hash for {integers[unlisted][0]}")
        hashes: Array = np.array(list(self.mapping.values()), np.uint64)[nearest]
        return hashes

    def _parameters(self) -> tuple[int, ...]:
        pairs = ((key % 2**64, hashed) for key, hashed in self.mapping.items())
        return (4, self.n, *(number for pair in pairs for number in pair))


def hash_from_parameters(parameters: Sequence[int]) -> ExplicitHash | None:
    match parameters:
        case []:
            return None
        case [1, a, b, p]:
            return AffineHash(a, b, p)
        case [2, p, *coefficients]:
            return PolynomialHash(coefficients, p)
        case [3, width, offset, *rows] if width <= 64:
            return BitMatrixHash(
                [_to_bits(row, width) for row in rows], _to_bits(offset, len(rows))
            )
        case [4, n, *entries]:
            keys = (key - (key >> 63 << 64) for key in entries[::2])
            return TableHash(dict(zip(keys, entries[1::2], strict=True)), n)
    raise ValueError("unknown hash")


def _from_bits(bits: Sequence[int]) -> int:
    return sum(bit << position for position, bit in enumerate(bits))


def _to_bits(number: int, count: int) -> list[int]:
    return [number >> position & 1 for position in range(count)]


def _checked_prime(p: object) -> int:
    prime = whole_number("p", p, 2, INT64_MAX)
    if not is_prime(prime):
        raise ValueError(f"p must be prime, and {prime} is not")
    return prime


def _evaluate_polynomial(coefficients: Sequence[int], p: int, integers: Array) -> Array:
    residues = (integers % p).astype(np.uint64)
    _apply_horner(np.array(coefficients, np.uint64), U64(p), residues)
    return residues


@kernel
def _apply_horner(coefficients: Array, prime: int, residues: Array) -> None:
    for row in range(len(residues)):
        total = U64(0)
        for coefficient in coefficients:
            total = multiply_add(total, residues[row], coefficient, prime)
        residues[row] = total
