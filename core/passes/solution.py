"""What a mapping job hands over to be mapped: a model, and how it reads each scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..arrays import Array
from ..io.decoder import Decoder
from ..io.scene import Scene
from ..model.model import Diagnostics, Model
from .mapping import Mapper
from .sampling import Sample


@dataclass(frozen=True)
class SinceFirst:
    """How a later date is compared with the first."""

    #: For the model's used bands, in physical units: adjusted = gain × value + offset.
    gain: Array
    offset: Array
    #: The share of the ground that looks unchanged, or None if that cannot be told.
    unchanged_share: float | None
    #: A pixel counts as changed if any class's fraction differs by more than its threshold.
    thresholds: Array


@dataclass(frozen=True)
class Input:
    """A scene, ready for a model."""

    scene: Scene
    #: Takes its blocks to the model's weighted pixels.
    decoder: Decoder
    #: How many pixels its quality layers left out.
    flagged: int
    #: (layers, rows, columns) from a method that solves for every pixel at once.
    solved: Array | None = None
    #: What its physical values are multiplied by, to be in the model's units.
    factor: float = 1.0
    #: Whether pixels that look like cloud are left out, though no quality layer flags them.
    screens_cloud: bool = False
    since_first: SinceFirst | None = None


@dataclass(frozen=True)
class Solution:
    """A model, and the scenes to map with it."""

    model: Model
    inputs: list[Input]
    warnings: Sequence[str]

    @classmethod
    def of(cls, model: Model, sample: Sample, solved: list[Array] | None = None) -> Solution:
        """Pair a model with the scenes of the sample that it was fitted on."""
        inputs = [
            Input(scene, sample.decoder(scene), flagged, solved[number] if solved else None)
            for number, (scene, flagged) in enumerate(zip(sample.scenes, sample.flagged))
        ]
        return cls(model, inputs, model.warnings)

    @classmethod
    def applying(cls, model: Model, inputs: list[Input], unexplained: list[float]) -> Solution:
        """Pair an earlier run's model with scenes, of which these shares resemble no mixture."""
        diagnostics = Diagnostics(unexplained_share=sum(unexplained) / len(unexplained))
        warnings = [f"From the run that made the model: {message}" for message in model.warnings]
        return cls(replace(model, diagnostics=diagnostics), inputs, warnings)

    def mapper(self, number: int) -> Mapper:
        """Return what maps the blocks of the input with this number."""
        model = self.model
        return Mapper(
            decoder=self.inputs[number].decoder,
            estimator=model.estimator,
            sigma=model.sigma,
            picture=model.materials.picture_bands[0],
            to_rms=model.to_rms,
        )
