"""Tables in, bins out; and predictions back into tables.

A source in `formats` gives a `Table` of raw cells. `survey_table` learns a schema from it and then
yields its rows as bins; `Encoder` does the same for a later table under a fitted schema.
"""

from lisampi.support.machine import spare_address_space

spare_address_space()

# ruff: noqa: E402
from lisampi.tables.formats.arrays import wrap_arrays
from lisampi.tables.formats.opening import open_files
from lisampi.tables.habits import feature_names, later_table, training_table
from lisampi.tables.options import ReadOptions, Roles
from lisampi.tables.output.guard import check_output
from lisampi.tables.output.writers import Output, open_output
from lisampi.tables.survey.encoder import Encoder
from lisampi.tables.survey.surveying import Survey, survey_table
from lisampi.tables.table import Block, Table

__all__ = [
    "Block",
    "Encoder",
    "Output",
    "ReadOptions",
    "Roles",
    "Survey",
    "Table",
    "check_output",
    "feature_names",
    "later_table",
    "open_files",
    "open_output",
    "survey_table",
    "training_table",
    "wrap_arrays",
]
