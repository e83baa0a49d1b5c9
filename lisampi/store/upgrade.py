"""Reading an older store as if it had the current format. The file itself is never changed.

A new field with a default needs nothing here. A field that changes its form needs a new format
version and one step, which rewrites the store's two JSON documents in memory.
"""

from collections.abc import Callable
from typing import Any

from lisampi.families import family_for
from lisampi.spec.schema import Schema
from lisampi.store.arrays import FORMAT_VERSION

Document = dict[str, Any]


def _from_format_1(description: Document, findings: Document) -> None:
    """A model was one tier, and its outcome was implied by the target."""
    options, target = description["options"], Schema.from_json(description["schema"]).target
    description["outcome"] = family_for(target, None).name
    description["tiers"] = [{"trees": options["trees"], "shards": options["shards"] or 1}]
    findings["split_counts"] = [findings["split_counts"]]


STEPS: dict[int, Callable[[Document, Document], None]] = {1: _from_format_1}


def upgrade(version: int, description: Document, findings: Document) -> None:
    for earlier in range(version, FORMAT_VERSION):
        STEPS[earlier](description, findings)
