"""The notes under a table explain what would otherwise look like a fault."""

import pytest

from reports.summary import studies
from tests.reports.examples import case_of, example, with_tuning


@pytest.mark.parametrize(
    ("start_robust", "score", "explained"),
    [(False, 120.0, True), (False, 80.0, False), (True, 120.0, False)],
)
def test_a_score_that_tuning_made_worse_is_explained(start_robust, score, explained):
    result = with_tuning(example())
    tuning = result.tables["tuning"]
    tuning["start_robust"], tuning["start_score"], tuning["score"] = True, 100.0, 90.0
    tuning.loc[0, ["start_robust", "score"]] = [start_robust, score]
    notes = " ".join(studies.tuning_notes(case_of(result)))
    assert ("The untuned settings of split-range scored better" in notes) == explained
