import pytest

from composize.kinds.design.table_seven import TABLE_SEVEN
from composize.kinds.registry import opened
from composize.reports.pages.table_seven import table_seven_report


def test_each_row_is_reproduced_beside_its_like_for_like_size(server):
    results = [
        (server.run(row.as_published | {"simulations": 0}), server.run(row.like_for_like))
        for row in TABLE_SEVEN
    ]
    rows = (
        table_seven_report([list(map(opened, pair)) for pair in results]).titled_tables()[0][1].rows
    )
    assert len(rows) == 8
    for _, _, published, reproduced, _, like_for_like in rows:
        assert reproduced.value == pytest.approx(published.value, rel=0.02)
        assert like_for_like.value > published.value
