"""Every family that stored bytes can name. A code is never reused."""

from dfsketch._families.classic.averaged_morris import AveragedMorris
from dfsketch._families.classic.extremes import MinHash, SimpleCount, Tidemark
from dfsketch._families.classic.loglog import LogLog
from dfsketch._families.classic.tug_of_war import TugOfWar
from dfsketch._families.datasketches.hll import Hll
from dfsketch._families.datasketches.theta import Theta
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._families.f2 import F2
from dfsketch._families.morris import Morris
from dfsketch._families.top.misra_gries import Top
from dfsketch._families.turnstile import Turnstile
from dfsketch._families.warehouses.bigquery import BigQuery
from dfsketch._families.warehouses.postgres import Postgres
from dfsketch._states.family import Family

_FAMILIES: tuple[type[Family], ...] = (
    *(Distinct, F2, Morris, Turnstile, Hll, Theta, Top, BigQuery, Postgres),
    *(SimpleCount, MinHash, Tidemark, LogLog, AveragedMorris, TugOfWar),
)
FAMILIES_BY_CODE = {family.code: family for family in _FAMILIES}
