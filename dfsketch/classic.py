"""The textbook streaming estimators, and the hash families behind their guarantees."""

from dfsketch._objects.classic import (
    AveragedMorris,
    LogLog,
    MinHashCount,
    SimpleCount,
    Tidemark,
    TugOfWar,
)
from dfsketch._sketches.classic.hashes import AffineHash, BitMatrixHash, PolynomialHash, TableHash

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
