"""The unmixing methods. Each is a module with `fit(problem, progress) -> Fit`.

To add one, write its module, list it here and in `options.METHODS`. A variant of NMF needs only
a `finding.factorise.Term`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from ...monitor import Progress
from ..problem import Fit, Problem

LEARNED, GINI = "learned guidance", "Gini index of the abundances"


@dataclass(frozen=True)
class Method:
    """What a job needs to know before it runs a method."""

    module: str
    #: Whether it solves for every pixel at once, and so needs the scene in memory.
    whole_scene: bool = True
    #: Whether `Options.sparsity` has any effect.
    has_weight: bool = True
    #: What band 1 of its guidance raster holds.
    guidance_name: str = GINI

    @property
    def fit(self) -> Callable[[Problem, Progress], Fit]:
        """Import the method only when it runs: the graph methods need SciPy, which is slow."""
        return import_module(f".{self.module}", __name__).fit


REGISTRY = {
    "rrlbs": Method("rrlbs", whole_scene=False, guidance_name=LEARNED),
    "rrlbs-paper": Method("paper", guidance_name=LEARNED),
    "vca": Method("vca", whole_scene=False, has_weight=False),
    "nmf": Method("nmf", has_weight=False),
    "l1-nmf": Method("l1_nmf"),
    "l12-nmf": Method("l12_nmf"),
    "w-nmf": Method("w_nmf"),
    "edc-nmf": Method("edc_nmf"),
    "gl-nmf": Method("gl_nmf"),
    "dgs-nmf": Method("dgs_nmf", guidance_name="DgS guidance"),
}
