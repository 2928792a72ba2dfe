"""Models whose data are no plain series, or whose posterior is awkward, with exact references.

`PROBLEMS[name](data)` builds one, where `data` is the folder of the two real data sets.
These modules import nothing from kaspe when loaded, so that any release can fit them.
"""

from collections.abc import Callable
from pathlib import Path

from benchmarks.intractable.problem import Problem
from benchmarks.structured import (
    agents,
    cluster_sizes,
    communities,
    genotypes,
    lazega,
    many_parameters,
    period,
    pines,
    sites,
    sloppy_ode,
    tree_trait,
    triangles,
    two_outputs,
)

PROBLEMS: dict[str, Callable[[Path], Problem]] = {
    "lazega": lazega.problem,
    "pines": pines.problem,
    "communities": lambda _: communities.problem(),
    "genotypes": lambda _: genotypes.problem(),
    "agents": lambda _: agents.problem(),
    "sites": lambda _: sites.problem(),
    "sloppy_ode": lambda _: sloppy_ode.problem(),
    "many_parameters": lambda _: many_parameters.problem(),
    "period": lambda _: period.problem(),
    "tree_trait": lambda _: tree_trait.problem(),
    "two_outputs": lambda _: two_outputs.problem(),
    "triangles": lambda _: triangles.problem(),
    "cluster_sizes": lambda _: cluster_sizes.problem(),
}
# No default may be chosen on these: they show how the method does on problems it has not met.
PUT_ASIDE = ("tree_trait", "two_outputs", "triangles", "cluster_sizes")
