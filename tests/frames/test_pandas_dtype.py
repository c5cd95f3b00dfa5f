"""pandas' own extension tests. Those for arithmetic, reductions and indexes do not apply."""

import operator

import pandas as pd
import pytest
from pandas.tests.extension import base
from pandas.tests.extension.conftest import *  # noqa: F403

import dfsketch

pytestmark = pytest.mark.skipif(pd.__version__ < "3.1", reason="the fixtures follow pandas 3.1")


def array(*sizes):
    cells = [
        None if size is None else dfsketch.DistinctSketch().update(range(size)) for size in sizes
    ]
    return pd.array(cells, dtype="dfsketch")


@pytest.fixture
def dtype():
    return pd.api.types.pandas_dtype("dfsketch")


@pytest.fixture
def data():
    return array(*range(1, 11))


@pytest.fixture
def data_missing():
    return array(None, 1)


@pytest.fixture
def data_for_grouping():
    return array(2, 2, None, None, 1, 1, 2, 3)


@pytest.fixture
def data_for_sorting():
    return array(2, 3, 1)


@pytest.fixture
def data_missing_for_sorting():
    return array(2, None, 1)


@pytest.fixture
def na_cmp():
    return operator.is_


@pytest.fixture(params=[True, False])
def using_nan_is_na(request):
    with pd.option_context("future.distinguish_nan_and_na", not request.param):
        yield request.param


@pytest.fixture(params=[operator.eq, operator.ne])
def comparison_op(request):
    return request.param


class TestCasting(base.BaseCastingTests): ...


class TestConstructors(base.BaseConstructorsTests): ...


class TestDtype(base.BaseDtypeTests): ...


class TestGetitem(base.BaseGetitemTests): ...


class TestInterface(base.BaseInterfaceTests): ...


class TestMissing(base.BaseMissingTests): ...


class TestPrinting(base.BasePrintingTests): ...


class TestReshaping(base.BaseReshapingTests):
    test_merge_on_extension_array = None  # A sketch is mutable, so it is no key.


class TestSetitem(base.BaseSetitemTests):
    test_setitem_preserves_views = None  # As for any Arrow column, a slice is not a view.


class TestMethods(base.BaseMethodsTests):
    test_combine_le = test_searchsorted = None  # Sketch objects have no `<`.
    test_sort_values_frame = None  # Sorting by several columns treats them as keys.
    test_json_roundtrip = None  # JSON comes back through `from_text`.


class TestComparison(base.BaseComparisonOpsTests): ...
