"""The textbook streaming estimators, and the hash families behind their guarantees."""

from dfsketch._families.classic.explicit_hashes import (
    AffineHash,
    BitMatrixHash,
    PolynomialHash,
    TableHash,
)
from dfsketch._objects.classic_sketches import (
    AveragedMorris,
    LogLog,
    MinHashCount,
    SimpleCount,
    Tidemark,
    TugOfWar,
)

__all__ = [
    "AffineHash",
    "AveragedMorris",
    "BitMatrixHash",
    "LogLog",
    "MinHashCount",
    "PolynomialHash",
    "SimpleCount",
    "TableHash",
    "Tidemark",
    "TugOfWar",
]

# Pickles must name the public path. Sketches need none: they pickle through their bytes.
for _hash in (AffineHash, BitMatrixHash, PolynomialHash, TableHash):
    _hash.__module__ = __name__
