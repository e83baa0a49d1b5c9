"""What a dry run expects of jobs far larger than any test."""

import re
from dataclasses import replace

import pytest
from regional_fits import brief_fit, table

from lisampi.sampling import resources

ROWS = 10**9


@pytest.fixture(scope="module")
def huge():
    spec = brief_fit(*table(), regions=(4,), shards=1)._store.spec

    def with_regions(regions):
        whole, regional = spec.tiers
        return replace(spec, rows=ROWS, tiers=(whole, replace(regional, regions=regions)))

    return with_regions


def test_the_owner_of_a_region_is_expected_to_hold_all_its_rows(huge):
    spec = huge(4)
    region_bytes = ROWS // 4 * (len(spec.schema.features) + spec.tiers[1].trees)
    assert max(resources.rank_bytes(spec, 1000, 1)) > region_bytes
    assert max(resources.rank_bytes(huge(500), 1000, 1)) < region_bytes / 10


def test_more_ranks_than_regions_are_not_expected_to_speed_up_a_tier(huge, monkeypatch):
    monkeypatch.setattr(resources, "duration", lambda seconds: f"<{seconds}>")

    def speed_up(regions):
        line = resources.estimates(huge(regions), 1000, 1)[1]
        on_all, _, on_one, _ = map(float, re.findall("<(.*?)>", line))
        return on_one / on_all

    assert speed_up(500) == pytest.approx(1000)
    assert 8 < speed_up(4) < 50
