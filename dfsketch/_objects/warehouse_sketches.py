"""The sketches that BigQuery and PostgreSQL can read and write."""

from typing import Literal, Self

from dfsketch._base.arguments import whole_number
from dfsketch._families.warehouses.bigquery import BigQuery
from dfsketch._families.warehouses.hll_plus import MAX_SPARSE_PRECISION
from dfsketch._families.warehouses.postgres import Postgres
from dfsketch._objects.sizing import bits_for_error
from dfsketch._objects.sketch import OverlapSketch, parameter
from dfsketch._states.highest_ranks import ERROR_FACTOR

Floats = Literal["integer"] | None
Integers = Literal["smallint", "integer", "bigint"] | None

_BIGQUERY_PRECISIONS = (10, 24)


class BigQuerySketch(OverlapSketch, family=BigQuery):
    """Counts distinct values as BigQuery's `HLL_COUNT` does. `a | b` merges.

    It takes integers, or text and bytes, but not both, and skips missing values. The relative
    standard error is at most `1.04 / sqrt(2**precision)`. As in BigQuery it also records how many
    rows it saw, so merging a sketch with itself changes its bytes, but not its estimate.

    Args:
        precision: From 10 to 24. Different ones merge at the lower.
        floats: `"integer"` hashes the whole numbers of an integer column that a missing value
            turned into floats. Without it, floats are refused.

    Examples:
        >>> exported = "CHAQAhgCIAuCBw8QAhgPIBQyB9fLIKznrAE="
        >>> dfsketch.from_bytes(exported, format="bigquery").update(["v1", "v2"])
        BigQuerySketch(~3 +/-0.0%)
    """

    __slots__ = ()
    precision: int = parameter("precision", "The base-2 logarithm of the number of registers.")
    floats: Floats = parameter("floats", "How floats are hashed.")

    def __init__(self, precision: int = 15, *, floats: Floats = None) -> None:
        precision = whole_number("precision", precision, *_BIGQUERY_PRECISIONS)
        self._start(BigQuery(precision, min(precision + 5, MAX_SPARSE_PRECISION), floats))

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, floats: Floats = None) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`."""
        return cls(
            bits_for_error(epsilon, delta, ERROR_FACTOR, _BIGQUERY_PRECISIONS), floats=floats
        )


class PostgresSketch(OverlapSketch, family=Postgres):
    """Counts distinct values as the `hll` extension of PostgreSQL does. `a | b` merges.

    It takes text, bytes, UUIDs, booleans, dates and integers, and skips missing values. The
    relative standard error is at most `1.04 / sqrt(2**log2m)`. As on the server, sketches merge
    only if their first four parameters agree.

    The server's bytes record neither `integers` nor `seed`, so a sketch that is read from them has
    None for both. It merges with any setting, and its own `update` uses seed 0.

    Args:
        log2m: The base-2 logarithm of the number of registers, from 4 to 17.
        regwidth: The bits of a register, from 1 to 7.
        expthresh: How many hashes to list before using registers: 0, a power of two up to 8,192,
            or -1 for as many as take the same space.
        sparseon: Whether the server's bytes may leave out unused registers.
        integers: Which of `hll_hash_smallint`, `hll_hash_integer` and `hll_hash_bigint` to match.
            It also vouches that floats are integers among missing values. Without it, numbers are
            refused.
        seed: The second argument of those functions, from 0 to 2**31 - 1.

    Examples:
        >>> sketch = dfsketch.PostgresSketch(integers="bigint").update([1])
        >>> sketch.to_bytes(format="postgres").hex()
        '128b7f004403b7fb05c44a'
    """

    __slots__ = ()
    log2m: int = parameter("log2m", "The base-2 logarithm of the number of registers.")
    regwidth: int = parameter("regwidth", "The bits of a register.")
    expthresh: int = parameter("expthresh", "How many hashes it lists.")
    sparseon: bool = parameter("sparseon", "Whether unused registers may be left out.")
    integers: Integers = parameter("integers", "How integers are hashed.")
    seed: int | None = parameter("seed", "The seed of the hash.")

    def __init__(
        self,
        log2m: int = 11,
        regwidth: int = 5,
        expthresh: int = -1,
        sparseon: bool = True,
        *,
        integers: Integers = None,
        seed: int = 0,
    ) -> None:
        self._start(Postgres(log2m, regwidth, expthresh, sparseon, integers, seed))

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float = 0.05, *, integers: Integers = None, seed: int = 0
    ) -> Self:
        """An empty sketch whose relative error is within `epsilon` with probability `1 - delta`."""
        log2m = bits_for_error(epsilon, delta, ERROR_FACTOR, Postgres.limits["log2m"])
        return cls(log2m, integers=integers, seed=seed)
