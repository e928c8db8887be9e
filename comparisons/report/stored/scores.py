"""Comparisons among the pieces of a report, so that only a changed spectrum is scored again."""

import json

import pandas as pd

from comparisons.metrics import Comparison
from comparisons.moment_metrics import compare_results
from comparisons.report.stored.pieces import Pieces, result_digest
from spinmodel import Moments, Spectrum


def remembered_comparison(
    pieces: Pieces, result: Spectrum | Moments, reference: Spectrum | Moments
) -> Comparison:
    """`compare_results`, unless the earlier report compared the same two."""
    key = f"{result_digest(result)} against {result_digest(reference)}"
    if not pieces.reuse(key):
        pieces.used[key] = _encoded(compare_results(result, reference))
    overall, by_temperature, by_q, notes = json.loads(pieces.used[key])
    return Comparison(overall, pd.DataFrame(by_temperature), pd.DataFrame(by_q), tuple(notes))


def _encoded(found: Comparison) -> bytes:
    """Python's JSON keeps every digit, and NaN and infinity too."""
    tables = [table.to_dict("list") for table in (found.by_temperature, found.by_q)]
    return json.dumps([found.overall, *tables, found.notes]).encode()
