"""Shakespeare's frequent words, beside DataSketches' frequent items at the same stored size."""

from collections import Counter

import datasketches as ds
import numpy as np

import dfsketch
from benchmarks.accuracy.vocabulary import read_words

K = 100


def _theirs(bits, texts):
    merged = ds.frequent_strings_sketch(bits)
    for words in texts:
        sketch = ds.frequent_strings_sketch(bits)
        for word in words:
            sketch.update(word)
        merged.merge(sketch)
    return merged


def _ours_within(size, texts):
    """The sketch of the highest capacity that takes at most `size` bytes."""
    for capacity in range(size // 14, 0, -max(size // 2000, 1)):
        sketch = dfsketch.merge(dfsketch.TopSketch(capacity).update(words) for words in texts)
        if len(sketch.to_bytes()) <= size:
            return sketch


def _row(name, size, kept, exact):
    """`kept` has each value's count and bounds, in the order of the ranking."""
    wanted = dict(exact.most_common(K))
    errors = [abs(kept.get(word, (0,))[0] - count) for word, count in wanted.items()]
    widths = [upper - lower for _, lower, upper in list(kept.values())[:K]]
    return {
        "Sketch": name,
        "Bytes": f"{size:,}",
        "Values kept": f"{len(kept):,}",
        f"Of the top {K}, found": len(wanted.keys() & list(kept)[:K]),
        "Mean error": f"{np.mean(errors):,.1f}",
        "Mean width of bounds": f"{np.mean(widths):,.1f}",
    }


def frequent_words():
    texts = [words.tolist() for _, words in read_words().groupby(level=0)]
    exact, rows = Counter(word for words in texts for word in words), []
    for bits in (9, 11):
        theirs = _theirs(bits, texts)
        items = theirs.get_frequent_items(ds.frequent_items_error_type.NO_FALSE_NEGATIVES)
        size = len(theirs.serialize())
        ours = _ours_within(size, texts)
        for name, length, kept in [
            (f"`TopSketch({ours.capacity})`", len(ours.to_bytes()), ours.top(ours.capacity)),
            (f"DataSketches, `lg_max_k={bits}`", size, items),
        ]:
            rows.append(_row(name, length, {own[0]: own[1:] for own in kept}, exact))
    return rows
