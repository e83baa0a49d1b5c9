"""The reader's stated limits (docs/tables.md), and the sizes that bound its memory."""

MAX_COLUMNS = 20_000
MAX_LINE_BYTES = 16 << 20  # after decompression; also a row that quotes carry over several lines
MAX_CELL_CHARACTERS = 10_000  # of a level or a column's name
MAX_LEVELS = 200_000  # in one column
MAX_LEVEL_CHARACTERS = 20_000_000  # of one column's levels together
MAX_LEVELS_IN_ALL = 2_000_000
MAX_LEVEL_CHARACTERS_IN_ALL = 200_000_000
MAX_TARGET = 1e140  # in size; sums of squares must not overflow
MIN_TARGET_RANGE = 1e-140
MAX_COMPANION = 1e15  # a weight or an offset, in size
MAX_EXPANSION = 2000  # from the bytes of a Parquet or Feather file to those of its cells
MAX_LONG_EXPANSION = 50  # and to those of its long cells, which no model has a use for
LONG_CELL_BYTES = 1000
MAX_PAGE_EXPANSION = 200  # of a Parquet column of text, by compression alone
SMALL_EXPANSION = 1 << 28  # bytes, which any file may expand to
MAX_ROWS_A_BYTE = 50
SMALL_EXPANSION_ROWS = 20_000_000

BLOCK_ROWS = 65_536
BLOCK_CELLS = 1 << 22
BATCH_BYTES = 1 << 26  # of text, from a file that stores a repeated cell only once
READSTAT_CELLS = 1 << 22  # that ReadStat returns at once, as Python objects
TEXT_BLOCK_BYTES = 1 << 20
READ_AHEAD_COLUMNS = 1000
STRETCH_BYTES = 32 << 20  # of files; less is not worth loading Arrow on another rank
SKETCH_VALUES = 65_536  # sampled from one column to place its cuts
SKETCH_CELLS = 1 << 22  # and from all columns together
REPLAY_BYTES = 1 << 30  # of parsed cells kept on disk, to save parsing text twice


def block_rows(columns: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_CELLS // max(columns, 1)))


def text_block_bytes(columns: int) -> int:
    """Wide tables get larger blocks, as each block costs some microseconds a column."""
    return TEXT_BLOCK_BYTES * min(16, 1 + columns // 64)


def judged_cells(columns: int) -> int:
    """How many cells of a text column are looked at to guess its kind."""
    return max(20, min(200, 200_000 // max(columns, 1)))


def sketch_values(columns: int) -> int:
    return max(512, min(SKETCH_VALUES, SKETCH_CELLS // columns))
