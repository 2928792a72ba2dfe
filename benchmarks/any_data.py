"""The gap from the exact posterior where the data are no plain series, with nothing set.

The options and the tables are those of `likelihood_free`.
"""

from benchmarks.likelihood_free import ProblemSet, main
from benchmarks.structured import PROBLEMS, PUT_ASIDE

STRUCTURED = ProblemSet("any_data", PROBLEMS, PUT_ASIDE, "benchmarks.structured.fit")

if __name__ == "__main__":
    main(STRUCTURED, __doc__)
