"""Every family that stored bytes can name. A code is never reused."""

from dfsketch._sketches.distinct import Distinct
from dfsketch._sketches.f2 import F2
from dfsketch._sketches.family import Family
from dfsketch._sketches.morris import Morris

_FAMILIES: tuple[type[Family], ...] = (Distinct, F2, Morris)
FAMILIES_BY_CODE = {family.code: family for family in _FAMILIES}
