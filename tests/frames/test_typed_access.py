import pandas as pd
import pytest

import dfsketch


def test_the_typed_program_runs():
    from tests.support import typed_program

    assert typed_program.count == 2


def test_of_reaches_past_a_column_named_sketch():
    frame = pd.DataFrame({"k": [1, 1], "sketch": [1, 2]})
    assert dfsketch.of(frame.groupby("k")).distinct()["sketch"].tolist() == [2]
    for other in (frame, [1]):
        with pytest.raises(TypeError, match=r"has no \.sketch"):
            dfsketch.of(other)
