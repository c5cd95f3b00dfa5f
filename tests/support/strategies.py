"""Force each of the engine's choices on small input, and read back from its log what it chose."""

import logging
import sys

from dfsketch._engine import pipeline
from dfsketch._engine.build import sketch_builder
from dfsketch._engine.build.batch_drafts import BatchDrafts
from dfsketch._engine.build.sorted_rows import SortedRows
from dfsketch._engine.build.token_tables import TokenTables
from dfsketch._engine.keys import word_numbers
from dfsketch._sources.parquet import pages, parquet_file
from dfsketch._states.tokens import TokenFamily

BUILDERS = {strategy.__name__: strategy for strategy in (TokenTables, SortedRows, BatchDrafts)}
KEY_TABLES = ("direct table", "hash table")
DECODERS = ("our decoder", "pyarrow")


class Engine:
    """The `engine` fixture."""

    def __init__(self, monkeypatch, caplog):
        self._patch, self._caplog = monkeypatch, caplog
        caplog.set_level(logging.DEBUG, "dfsketch")

    def force_builder(self, name):
        """Where the strategy cannot serve the family or the keys, rows are sorted."""

        def choose(family, groups, rows):
            is_able = {TokenTables: isinstance(family, TokenFamily), BatchDrafts: groups is None}
            return BUILDERS[name] if is_able.get(BUILDERS[name]) else SortedRows

        self._patch.setattr(sketch_builder, "choose_strategy", choose)

    def force_key_table(self, name):
        widest = 1 << 20 if name == "direct table" else 0
        self._patch.setattr(word_numbers, "fits_direct_table", lambda span, words: span <= widest)

    def force_decoder(self, name):
        for limit in ("MANY_FILES", "_MANY_BYTES", "_MANY_ROWS"):
            self._patch.setattr(parquet_file, limit, 0 if name == "our decoder" else 2**62)

    def shrink(self, batch_rows, threads=2):
        """Make a small table fill many batches, morsels, rounds and windows of pages."""
        sizes = {"BATCH_ROWS": batch_rows, "KEYLESS_BATCH_ROWS": 4 * batch_rows}
        for module_name, module in list(sys.modules.items()):
            for name in sizes.keys() & vars(module) if module_name.startswith("dfsketch") else ():
                self._patch.setattr(module, name, sizes[name])
        self._patch.setattr(pipeline, "ROUND_ROWS", 16 * batch_rows)
        self._patch.setattr(pages, "WINDOW_BYTES", max(8 * batch_rows, 1024))
        self._patch.setenv("DFSKETCH_NUM_THREADS", str(threads))

    def chose(self, options):
        """Those of the options that the log has named since the last call."""
        log = self._caplog.text
        self._caplog.clear()
        return {option for option in options if f": {option}" in log}
