"""The unmixing methods. Each is a function `fit(problem, progress) -> Factorisation`.

To add one, write its function, list it here and in `options.METHODS`. A variant of NMF needs only
a `nmf.Term`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from ..monitor import Progress
from .problem import Factorisation, Problem

LEARNED, GINI = "learned guidance", "Gini index of the abundances"


@dataclass(frozen=True)
class Method:
    """What a job needs to know before it runs a method."""

    module: str
    function: str = "fit"
    #: Whether it solves for every pixel at once, and so needs the scene in memory.
    whole_scene: bool = True
    #: Whether `Options.sparsity` has any effect.
    has_weight: bool = True
    #: What band 1 of its guidance raster holds.
    guidance_name: str = GINI

    @property
    def fit(self) -> Callable[[Problem, Progress], Factorisation]:
        """Import the method only when it runs: the graph methods need SciPy, which is slow."""
        return getattr(import_module(f".{self.module}", __package__), self.function)


REGISTRY = {
    "rrlbs": Method("rrlbs", whole_scene=False, guidance_name=LEARNED),
    "rrlbs-paper": Method("paper", guidance_name=LEARNED),
    "vca": Method("compared", "fit_vca", whole_scene=False, has_weight=False),
    "nmf": Method("compared", "fit_nmf", has_weight=False),
    "l1-nmf": Method("compared", "fit_l1_nmf"),
    "l12-nmf": Method("compared", "fit_l12_nmf"),
    "w-nmf": Method("compared", "fit_w_nmf"),
    "edc-nmf": Method("compared", "fit_edc_nmf"),
    "gl-nmf": Method("compared", "fit_gl_nmf"),
    "dgs-nmf": Method("compared", "fit_dgs_nmf", guidance_name="DgS guidance"),
}
