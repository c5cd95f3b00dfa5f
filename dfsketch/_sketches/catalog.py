"""Every family that stored bytes can name. A code is never reused."""

from dfsketch._sketches.classic.averaged_morris import AveragedMorris
from dfsketch._sketches.classic.extremes import MinHash, SimpleCount, Tidemark
from dfsketch._sketches.classic.loglog import LogLog
from dfsketch._sketches.classic.tug_of_war import TugOfWar
from dfsketch._sketches.datasketches.hll import Hll
from dfsketch._sketches.datasketches.theta import Theta
from dfsketch._sketches.distinct import Distinct
from dfsketch._sketches.f2 import F2
from dfsketch._sketches.family import Family
from dfsketch._sketches.morris import Morris
from dfsketch._sketches.turnstile import Turnstile

_FAMILIES: tuple[type[Family], ...] = (
    *(Distinct, F2, Morris, Turnstile, Hll, Theta),
    *(SimpleCount, MinHash, Tidemark, LogLog, AveragedMorris, TugOfWar),
)
FAMILIES_BY_CODE = {family.code: family for family in _FAMILIES}
