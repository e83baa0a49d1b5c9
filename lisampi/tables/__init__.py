"""Tables in, bins out; and predictions back into tables.

A source (`opening`, `arrays`) gives a `Table` of raw cells. `survey` learns a schema from it and
then yields its rows as bins; `Encoder` does the same for a later table under a fitted schema.
"""

from lisampi.tables.arrays import wrap_arrays
from lisampi.tables.encoder import Encoder
from lisampi.tables.opening import open_files
from lisampi.tables.options import ReadOptions, Roles
from lisampi.tables.output import Output, open_output
from lisampi.tables.surveying import Survey, survey
from lisampi.tables.table import Block, Table

__all__ = [
    "Block",
    "Encoder",
    "Output",
    "ReadOptions",
    "Roles",
    "Survey",
    "Table",
    "open_files",
    "open_output",
    "survey",
    "wrap_arrays",
]
