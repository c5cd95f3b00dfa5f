"""What the HLL and Theta families have in common."""

import dataclasses
from typing import Self

from dfsketch._base.errors import IncompatibleSketchError
from dfsketch._hashing.datasketches_hasher import FLOAT_RULES, DataSketchesHasher
from dfsketch._hashing.hasher import Hasher
from dfsketch._hashing.kinds import Kind
from dfsketch._states.family import DeterministicFamily


@dataclasses.dataclass(frozen=True)
class MurmurFamily(DeterministicFamily):
    lg_k: int
    floats: str | None

    image_format = "datasketches"
    hash_settings = ("floats",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.floats not in FLOAT_RULES:
            raise ValueError(f"floats must be one of {FLOAT_RULES}, not {self.floats!r}")

    def parameters(self) -> tuple[int, ...]:
        return self.lg_k, FLOAT_RULES.index(self.floats)

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        lg_k, rule = parameters
        return cls(lg_k, FLOAT_RULES[rule % len(FLOAT_RULES)])

    def tells_apart(self, kinds: set[Kind]) -> bool:
        if kinds == {Kind.INTEGER, Kind.FLOAT}:
            return self.floats == "double"
        return kinds != {Kind.TEXT, Kind.BYTES}

    def _hasher(self, dropna: bool, *, for_hll: bool) -> Hasher:
        self._require_dropna(dropna)
        return DataSketchesHasher(self.floats, for_hll=for_hll)


def common_floats(left: str | None, right: str | None) -> str | None:
    """A sketch that saw no floats goes with either rule."""
    if left and right:
        raise IncompatibleSketchError(
            f"cannot combine sketches of different floats: {left!r} and {right!r}"
        )
    return left or right
