"""Open, create and change a table while other processes may do the same.

A commit succeeds only on top of the version that it was prepared from. So what was checked against
that version still holds, and a writer that loses the race loads the table and checks again.
"""

import random
import time
from collections.abc import Callable

from dfsketch._table.definitions import Definition
from dfsketch._table.places import Place
from dfsketch._table.snapshots import Snapshot, create_table

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 1.0  # Seconds.


def open_table(place: Place, definition: Definition | None = None) -> Snapshot:
    """With a definition, create the table if there is none."""
    if (table := place.load()) is None:
        with place.naming_errors():
            others = sorted(one for one in place.names() if not one.startswith((".", "_delta_log")))
        failure: Exception = FileNotFoundError(
            f"there is no table at {place.shown}; pass measures to create one"
        )
        if others:
            failure = ValueError(f"{place.shown} holds no SketchTable, but {others[0]!r}")
        elif definition:
            try:
                with place.naming_errors():
                    create_table(place, definition)
            except OSError as error:
                failure = error
        if (table := place.load()) is None:  # Another process may have made it meanwhile.
            raise failure
    return Snapshot(place, table)


def commit(place: Place, change: Callable[[Snapshot], None]) -> None:
    """Try again for as long as it was another writer's commit that came between."""
    from deltalake.exceptions import CommitFailedError

    snapshot, pause = open_table(place), _FIRST_PAUSE
    while True:
        with place.naming_errors():
            try:
                return change(snapshot)
            except CommitFailedError:
                time.sleep(random.SystemRandom().uniform(0, pause))
                version, snapshot = snapshot.version, open_table(place)
                if snapshot.version == version:
                    raise
        pause = min(2 * pause, _LONGEST_PAUSE)
