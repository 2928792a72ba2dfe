"""One fit of a problem of this set, with the arguments of `benchmarks.intractable.fit`."""

from benchmarks.intractable.fit import main
from benchmarks.structured import PROBLEMS

if __name__ == "__main__":
    main(PROBLEMS)
