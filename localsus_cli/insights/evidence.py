"""What the samples of an analysis showed, small enough to store: the content of `evidence.json`."""

from typing import Any, Literal

from localsus_cli.diagnostics import Diagnostic, texts
from localsus_cli.inputs.descriptions import InputSummary
from localsus_cli.insights.design import SearchEvidence
from localsus_cli.insights.histories import FailingHistory
from localsus_cli.records import Typed, derived

Source = Literal["evaluated", "predicted", "inferred"]
Figures = list[float | None]  # None where a number would not be finite
Sample = list[Any]  # its share, its source, its g, and then the inputs


class Range(Typed):
    min: float
    max: float


OutputFigures = dict[str, Range | float | None]  # a vector is given by its range


class SeenRun(Typed):
    beta: float
    point: list[float]
    g: float | None
    margins: dict[str, float | None] | None
    outputs: OutputFigures | None


class SeenMode(SeenRun):
    """A mode as one repeat saw it."""

    share: float
    criteria: list[str]
    reach: float  # the distance of its samples' near edge
    surrounds: bool
    centre: list[float]
    normal_scores: list[float]
    fields: dict[str, list[float]]  # the lowest and the highest normal score among each field's points
    source: Source
    searched: bool
    nearest_run: SeenRun | None


class SeenMoments(Typed):
    mean: list[float]
    square: list[float]
    count: float
    independent: float


class Failures(Typed):
    predicted_share: float
    moments: SeenMoments
    mean_scores: Figures
    std_scores: Figures
    mean_errors: Figures
    std_errors: Figures
    modes: list[SeenMode]
    samples: list[Sample]


class MarginCurve(Typed):
    c: list[float]
    probability: list[float]


class SeenPredictions(Typed):
    mean: list[float]
    std: list[float]
    truth: list[float]


class FitFactors(Typed):
    """How many times higher each P_F would be with the error of the fitted parameters."""

    system: float
    criteria: dict[str, float]


class RepeatEvidence(Typed):
    repeat: int
    finished: str  # the date
    margin: MarginCurve | None
    margin_predicted: bool
    predictions: SeenPredictions | None
    warnings: list[str] = derived(lambda self: texts(self.diagnostics))
    diagnostics: list[Diagnostic]
    failures: Failures | None
    fit_factors: FitFactors | None = None
    history: FailingHistory | None = None


class InputsEvidence(Typed):
    names: list[str]
    random_names: list[str]
    correlated: bool
    parent_stds: Figures  # those that the scores refer to
    fields: dict[str, list[int]]
    fingerprint: str | None
    variables: list[InputSummary]

    @property
    def by_name(self) -> dict[str, InputSummary]:
        return {variable.name: variable for variable in self.variables}

    @property
    def dimensions(self) -> dict[str, list[int]]:
        """Those of each input. A vector's entries each stand alone."""
        owners = {index: name for name, terms in self.fields.items() for index in terms}
        found: dict[str, list[int]] = {}
        for index, name in enumerate(self.random_names):
            found.setdefault(owners.get(index, name), []).append(index)
        return found


class Evidence(Typed):
    schema_version: int
    warnings: list[str] = derived(lambda self: texts(self.diagnostics))
    diagnostics: list[Diagnostic]  # those that belong to no single repeat
    model: dict[str, str]  # its fingerprint
    inputs: InputsEvidence
    repeats: list[RepeatEvidence]
    search: SearchEvidence | None = None  # from `optimise`
