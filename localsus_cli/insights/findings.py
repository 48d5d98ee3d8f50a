"""What each repeat found, and what they found together. docs/reports.md explains the fields."""

from localsus_cli.diagnostics import Diagnostic, is_reliable, texts
from localsus_cli.insights.evidence import MarginCurve, OutputFigures, Source
from localsus_cli.insights.verdict import Judgement
from localsus_cli.methods.contract import Status
from localsus_cli.records import Typed, derived


class Entry(Typed):
    index: int
    share: float


class PooledCriterion(Typed):
    name: str
    pf: float | None
    ci95: list[float]
    share: float | None
    entries: list[Entry] | None
    judgement: Judgement | None = None  # once pooled, if it has a target of its own


class RepeatCriterion(PooledCriterion):
    cov: float | None


class Level(Typed):
    threshold: float | None
    probability: float | None
    acceptance_rate: float | None
    calls: int


class SurrogateScore(Typed):
    points: int
    coverage95: float
    median_error: float | None
    rmse: float | None
    sign_mistakes: int


class RepeatFigure(Typed):
    pf: float
    ci95: list[float]
    cov: float | None  # None where only the interval counts


class Posterior(Typed):
    input: str
    mean: float | None
    std: float | None
    prior_mean: float | None
    prior_std: float | None


class RepeatLife(Typed):
    hazards: list[RepeatFigure]
    cumulative: list[RepeatFigure]
    before: list[RepeatFigure]  # P_F before each observation
    posterior: list[Posterior]


class RepeatReport(Typed):
    seed: int
    repeat: int
    status: Status
    pf: float | None
    ci95: list[float]
    cov: float | None
    beta: float | None
    calls: int
    reused: int
    rounds: int
    failed_calls: int
    crashed_probability: float
    levels: list[Level]
    in_spreads: bool  # the thresholds and the surrogate's errors, or else they are in the units of g
    calls_by_purpose: dict[str, int]
    seconds: dict[str, float]
    surrogate: SurrogateScore | None
    criteria: list[RepeatCriterion]
    reliable: bool = derived(lambda self: is_reliable(self.diagnostics))
    warnings: list[str] = derived(lambda self: texts(self.diagnostics))
    diagnostics: list[Diagnostic]
    notes: list[str]
    life: RepeatLife | None = None


class Importance(Typed):
    input: str
    share: float
    fails_when: str | None


class NearestRun(Typed):
    beta: float
    point: dict[str, float]
    g: float | None
    margins: dict[str, float | None] | None
    outputs: OutputFigures | None


class PooledMode(Typed):
    share: float
    pf: float
    criteria: list[str]
    beta: float
    surrounds: bool
    leading_inputs: list[str]
    point: dict[str, float]
    normal_scores: dict[str, float]
    source: Source
    searched: bool
    g: float | None
    margins: dict[str, float | None] | None
    outputs: OutputFigures | None
    nearest_run: NearestRun | None


class Sensitivity(Typed):
    input: str
    dpf_dmean: float | None
    dpf_dstd: float | None
    mean_effect: float | None
    std_effect: float | None
    mean_effect_error: float | None
    std_effect_error: float | None
    left_out: str | None


class PartialFactor(Typed):
    input: str
    characteristic: float
    design: float
    factor: float | None
    mode: int


class Margin(MarginCurve):
    tenfold: float | None


class Insights(Typed):
    repeats: list[int]
    rests_on_surrogate: list[str]
    predicted_share: float
    importance: list[Importance]
    modes: list[PooledMode]
    sensitivities: list[Sensitivity]
    partial_factors: list[PartialFactor]
    margin: Margin | None
