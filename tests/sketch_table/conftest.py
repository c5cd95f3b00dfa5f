import pytest

pytest.importorskip("deltalake")
