"""Hash a column once for all the measures that read it."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import partial

import pyarrow as pa

from dfsketch._aggregate.outputs import Sketched
from dfsketch._aggregate.selections import Selection
from dfsketch._base import arrow
from dfsketch._base.dictionaries import take
from dfsketch._base.threads import PerThread
from dfsketch._engine.build.strategy import Reader
from dfsketch._engine.morsels import Batch
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.values import ValueHasher
from dfsketch._inputs.python_values import struct_of
from dfsketch._inputs.sketch_columns import refuse_sketches


def values_of(measure: Sketched, batch: Batch) -> pa.Array:
    if len(measure.columns) > 1:
        return struct_of([batch.columns[name] for name in measure.columns], batch.rows)
    refuse_sketches(values := batch.columns[measure.columns[0]])
    return values


class SharedHashes:
    """A measure that is alone on its column hashes by itself, where it can often skip repeats."""

    def __init__(self, measures: Iterable[Sketched]) -> None:
        by_key = [(_key_of(measure), measure) for measure in measures]
        counts = Counter(key for key, _ in by_key)
        self._readers = {
            key: PerThread(partial(_reader_of, measure))
            for key, measure in by_key
            if counts[key] > 1
        }

    def serves(self, measure: Sketched) -> bool:
        return _key_of(measure) in self._readers

    def read(self, measure: Sketched, batch: Batch) -> Hashed:
        return self._readers[_key_of(measure)].get()(values_of(measure, batch))


class BatchHashes:
    """The shared hashes of one batch, made when the first measure asks."""

    def __init__(self, shared: SharedHashes, batch: Batch) -> None:
        self._shared, self._batch, self._hashed = shared, batch, dict[Hashable, Hashed]()

    def items_of(self, measure: Sketched, selection: Selection) -> pa.Array:
        """What the measure's own reader would give for the selected rows."""
        if (key := _key_of(measure)) not in self._hashed:
            self._hashed[key] = self._shared.read(measure, self._batch)
        hashes, missing = self._hashed[key]
        if (positions := selection.positions) is not None:
            hashes = take(hashes, positions)
            missing = None if missing is None else missing[positions]
        if measure.family.value_seed is not None:
            hashes = measure.family.items_of(hashes)
        return arrow.from_numpy(hashes, missing)


def _key_of(measure: Sketched) -> Hashable:
    seed = measure.family.value_seed
    return *measure.columns, measure.reduction.dropna, measure.family if seed is None else seed


def _reader_of(measure: Sketched) -> Reader:
    seed, dropna = measure.family.value_seed, measure.reduction.dropna
    if seed is None:
        return measure.family.reader(dropna)
    return ValueHasher(seed, dropna=dropna).hash_column
