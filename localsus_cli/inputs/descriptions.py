"""Each input as it was understood, for `check` and the reports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.distributions.conditional import Conditional, Rule, fixed_marginal
from localsus_cli.inputs.distributions.exceedance import Exceedance
from localsus_cli.inputs.distributions.marginal import UNBOUNDED, Marginal
from localsus_cli.inputs.distributions.processes import COVARIANCE_ERROR, Process
from localsus_cli.inputs.distributions.random_fields import RandomField, expand
from localsus_cli.inputs.variable import Variable

_POINTS = 80
_MOST_BARS = 200

_MOST_LISTED = 8
_FORMULA_WIDTH = 80

QUANTILES = {"0.1%": 0.001, "5%": 0.05, "95%": 0.95, "99.9%": 0.999}
_MOST_DENSITIES = 100
_MOST_EVEN_DIMENSIONS = 10_000  # Sobol's sequence ends at twice that
_LARGEST_SHARE = 0.2
_MOST_DRAWS, _MOST_DRAWN_VALUES = 2**17, 2**22


def density_of_law(law: Marginal) -> dict[str, list[float]]:
    values, masses = law.atoms
    likeliest = np.sort(np.argsort(-masses)[:_MOST_BARS])
    bars = (
        {"values": listed(values[likeliest]), "probabilities": listed(masses[likeliest])}
        if len(values)
        else {}
    )
    if law.is_discrete:
        return bars
    if law.table and law.is_plain and len(edges := np.array(law.table.points)) <= _MOST_BARS:
        heights = np.array(law.table.probabilities) / np.diff(edges)
        return {"x": listed(edges.repeat(2)), "y": listed(np.pad(heights.repeat(2), 1))}
    # An occasional load is drawn over the range that it has when it acts.
    shown = replace(law, occurrence=1.0, repeats=1.0) if len(values) else law
    low, high = shown.to_physical(np.array([-3.3, 3.3]))
    x = np.linspace(low, high, _POINTS)
    with np.errstate(all="ignore"):
        y = np.exp(law.law.logpdf(x) if len(values) else law.log_density(x))
    return {"x": listed(x), "y": listed(np.nan_to_num(y, posinf=0)), **bars}


def density_of_values(values: Array) -> dict[str, list[float]]:
    states, counts = np.unique(values, return_counts=True)
    if len(states) <= _POINTS:  # a formula of discrete inputs
        return {"values": listed(states), "probabilities": listed(counts / len(values))}
    zeros, others = values == 0, values[values != 0]
    bars = {"values": [0.0], "probabilities": listed(zeros.mean(keepdims=True))} if zeros.any() else {}
    if len(others) < _POINTS:
        return bars
    counts, edges = np.histogram(others, _POINTS, tuple(np.quantile(others, [0.0005, 0.9995])))
    heights = counts / np.diff(edges) / len(values)
    return {"x": listed((edges[1:] + edges[:-1]) / 2), "y": listed(heights), **bars}


def thinned(ordered: Sequence[float]) -> list[float]:
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_BARS)).round().astype(int)
    return [ordered[rank] for rank in ranks]


def listed(values: Array) -> list[float]:
    return [float(f"{value:.7g}") for value in values]


def notes_on(variable: Variable) -> list[str]:
    law, notes = variable.marginal, []
    if sample := variable.sample:
        fitted = ", ".join(f"{key} {value:.5g}" for key, value in sample.fitted.parameters.items())
        statistic, p_value = sample.goodness
        censored = f" ({count:,} censored)" if (count := sample.size - len(sample.values)) else ""
        notes.append(
            f"Fitted to {sample.size:,} values{censored} from {sample.source}: {fitted}. "
            f"Anderson–Darling {statistic:.3g}, p {'≤' if p_value <= 0.01 else '≈'} {p_value:.1g}."
        )
    if isinstance(law, Marginal):
        notes += _on_marginal(law)
    elif isinstance(law, Conditional):
        rules = (f"{key} = {_cut(rule.text)}" for key, rule in law.rules.items())
        notes.append(f"With {'; '.join(rules)}. Its figures are over all cases, from a sample.")
    elif variable.formula:
        sampled = " Its figures are from a sample." * variable.is_derived
        notes.append(f"Computed as {_cut(variable.formula.text)}.{sampled}")
    if variable.field:
        notes.append(_on_field(variable.field))
    if variable.process:
        notes.append(_on_process(variable.process))
    return notes


def _on_marginal(law: Marginal) -> Iterator[str]:
    values, masses = law.atoms
    if law.is_discrete and len(values) <= _MOST_LISTED:
        states = (f"{value:g} with {mass:.4g}" for value, mass in zip(values, masses, strict=True))
        yield f"Takes {', '.join(states)}."
    if law.is_predictive:
        yield "Its figures and P_F include the error of those parameters."
        if not math.isfinite(law.moments[1]):
            yield "So few values leave its far tail too heavy for a std."
    if isinstance(curve := law.curve, Exceedance):
        yield (
            f"A hazard curve from {curve.values[0]:g}, exceeded with {curve.probabilities[0]:.4g}, to "
            f"{curve.values[-1]:g} with {curve.probabilities[-1]:.4g}. Beyond, the probability falls as the "
            f"value to the power of {-curve.slopes[-1]:.3g}."
        )
    if law.is_occasional:
        yield f"Acts with a probability of {law.occurrence:g}, and is otherwise 0."
    if law.repeats != 1:
        yield f"The {'largest' if law.repeats > 0 else 'smallest'} of {abs(law.repeats):g} such values."
    if law.is_occasional or law.repeats != 1:
        subject = "When it acts, it" if law.repeats == 1 else "Each of them"
        yield "{} has a mean of {:.5g} and a std of {:.5g}.".format(subject, *law.as_fitted.parent_moments)


def _on_field(field: RandomField) -> str:
    expansion = expand(field)
    lengths = " by ".join(f"{length:g}" for length in field.lengths)
    return (
        f"A field on {len(field.points):,} points, with {field.kind} correlation of length {lengths}. "
        f"Its {expansion.terms:,} terms keep at least {100 * expansion.variance_kept:.6g}% of the variance "
        "at each point."
    )


def _on_process(process: Process) -> str:
    envelope = f", times {_cut(process.envelope.text)}" * (process.envelope.text != "1")
    precision = f"to {100 * COVARIANCE_ERROR:g}% of its variance" if process.period else "exactly"
    return (
        f"A Gaussian process from t = 0 to {process.times[-1]:.6g}{envelope}. Its two-sided spectrum is "
        f"{_cut(process.spectrum.text)}, up to w = {process.cutoff:.5g}. Its {len(process.spreads):,} terms "
        f"hold the covariance {precision}. Its figures are those of its strongest instant."
    )


def _cut(text: str) -> str:
    return text if len(text) <= _FORMULA_WIDTH else text[:_FORMULA_WIDTH] + "..."


@dataclass(frozen=True)
class ProcessSummary:
    """The curves are at the medians of the other inputs, and evenly spaced from 0."""

    end: float  # the last time
    cutoff: float
    spectrum: list[float]  # the mean of each band
    stds: list[float]  # in time
    samples: int
    peaks: dict[str, float]  # quantiles of the samples' largest absolute values
    peak_density: dict[str, list[float]]


@dataclass(frozen=True)
class InputSummary:
    """One row of a table of the inputs. Figures are of what the model gets; None stands for infinity.

    Those of a conditional input are over all values of its parents and all of its entries. They come from a
    sample, and are rounded to the digits that it supports.
    """

    name: str
    distribution: str
    size: int
    mean: float | None
    std: float | None
    median: float
    lower: float | None
    upper: float | None
    parameters: dict[str, float]
    truncated: bool
    # Or discrete, mixed (with an occurrence), conditional, field, process, formula, constant.
    kind: str = "continuous"
    unit: str | None = None
    description: str | None = None
    characteristic: float | None = None  # the value
    quantiles: dict[str, float] = field(default_factory=dict)  # by the keys of `QUANTILES`
    depends_on: list[str] = field(default_factory=list)  # the varying inputs that its formulas read
    # A curve in `x` and `y`, bars in `values` and `probabilities`, or both; together they hold 1.
    density: dict[str, list[float]] | None = None
    # What it was fitted to: `source`, `size`, `censored`, `fit`, `values` (at most 200 exact ones, evenly by
    # rank), `anderson_darling`, `p_value`, and
    # the `density` to draw them with, which is that before any cut or repetition.
    data: dict[str, Any] | None = None
    is_sampled: bool = False  # then `lower` and `upper` are unknown
    notes: list[str] = field(default_factory=list)  # whole sentences
    no_scores: str | None = None  # ends the sentence "No sensitivity is given, because"
    process: ProcessSummary | None = None


def describe_all(
    variables: Sequence[Variable],
    spans: Mapping[str, range],
    centre: Array,
    drawn: Array,
    no_scores: Mapping[str, str | None],
) -> list[InputSummary]:
    """`centre` is the physical point at the medians, and `drawn` a sample of the conditional inputs."""
    summaries, plotted = [], 0
    varying = [each.name for each in variables if each.is_random or each.is_derived]
    for variable in variables:
        law, plotted = variable.marginal, plotted + variable.is_random
        if isinstance(law, Marginal):
            summary = _of_marginal(variable, law, plotted <= _MOST_DENSITIES)
        elif isinstance(law, Process):
            summary = _of_process(variable, law, drawn[:, spans[variable.name]], centre[None])
            summary = replace(summary, depends_on=[name for name in varying if name in law.reads])
        elif isinstance(law, Conditional) or variable.is_derived:
            summary = _of_sample(variable, drawn[:, spans[variable.name]].ravel())
            summary = _with_parameters(summary, law, centre) if isinstance(law, Conditional) else summary
            summary = replace(summary, depends_on=[name for name in varying if name in variable.reads])
        else:
            summary = _of_constant(variable, np.ravel(law))
        summaries.append(
            replace(
                summary,
                kind="field" if variable.field else summary.kind,
                unit=variable.labels.unit,
                description=variable.labels.description,
                notes=notes_on(variable),
                no_scores=no_scores.get(variable.name),
            )
        )
    return summaries


def _of_constant(variable: Variable, values: Array) -> InputSummary:
    low, high = float(values.min()), float(values.max())
    mean = low if low == high else float(values.mean())
    parameters = {"value": low} if low == high else {}
    figures = mean, 0.0, float(np.median(values)), low, high
    return InputSummary(
        variable.name, "constant", variable.size or 1, *figures, parameters, False, "constant"
    )


def _of_marginal(variable: Variable, law: Marginal, plotted: bool) -> InputSummary:
    mean, std, lower, upper = (
        value if math.isfinite(value) else None for value in (*law.moments, *law.support)
    )
    probabilities = [0.5, variable.labels.characteristic_quantile or 0.5, *QUANTILES.values()]
    median, characteristic, *quantiles = law.to_physical(
        np.array([*map(NormalDist().inv_cdf, probabilities)])
    ).tolist()
    return InputSummary(
        variable.name,
        law.family,
        variable.size or 1,
        mean=mean,
        std=std,
        median=median,
        lower=lower,
        upper=upper,
        parameters=law.parameters,
        truncated=law.truncation != UNBOUNDED,
        kind="discrete" if law.is_discrete else "mixed" if law.is_occasional else "continuous",
        characteristic=_characteristic(variable, characteristic),
        quantiles=dict(zip(QUANTILES, quantiles, strict=True)),
        density=density_of_law(law) if plotted else None,
        data=_of_data(variable),
    )


def _of_data(variable: Variable) -> dict[str, Any] | None:
    if (sample := variable.sample) is None:
        return None
    statistic, p_value = listed(np.array(sample.goodness))
    return {
        "source": sample.source,
        "size": sample.size,
        "censored": sample.size - len(sample.values),
        "fit": "predictive" if getattr(variable.marginal, "is_predictive", False) else "maximum-likelihood",
        "values": thinned(sample.values),
        "anderson_darling": statistic,
        "p_value": p_value,
        "density": density_of_law(sample.fitted),
    }


def _of_sample(variable: Variable, values: Array) -> InputSummary:
    probabilities = [0.5, variable.labels.characteristic_quantile or 0.5, *QUANTILES.values()]
    mean, std, median, characteristic, *quantiles = _sampled_figures(values, probabilities)
    # A few values hold most of the squares where there is no std, and then a sample shows no moment.
    squares = (values - median) ** 2
    is_settled = squares.max() <= _LARGEST_SHARE * squares.sum() or not variable.formula
    return InputSummary(
        variable.name,
        "formula",
        variable.size or 1,
        mean=mean if is_settled else None,
        std=std if is_settled else None,
        median=median,
        lower=None,
        upper=None,
        parameters={},
        truncated=False,
        kind="formula",
        is_sampled=True,
        characteristic=_characteristic(variable, characteristic),
        quantiles=dict(zip(QUANTILES, quantiles, strict=True)),
        density=density_of_values(values),
    )


def _of_process(variable: Variable, process: Process, drawn: Array, centre: Array) -> InputSummary:
    stds = np.abs(process.envelope_at(centre)[0]) * math.sqrt(process.covariance(centre)[0])
    if process.reads:
        summary = _of_sample(variable, drawn[:, stds.argmax()])
    else:
        summary = _of_marginal(variable, Marginal("normal", (("mean", 0.0), ("std", stds.max()))), False)
    peaks, w = np.abs(drawn).max(axis=1), np.linspace(0, process.cutoff, 200 * _POINTS + 1)[1::2]
    shown = ProcessSummary(
        end=float(process.times[-1]),
        cutoff=process.cutoff,
        spectrum=listed(process.spectrum.compute(centre, w).reshape(_POINTS, -1).mean(axis=1)),
        stds=listed(np.interp(np.linspace(0, len(stds) - 1, _POINTS), np.arange(len(stds)), stds)),
        samples=len(drawn),
        peaks=dict(zip(("5%", "50%", "95%"), _sampled_figures(peaks, [0.05, 0.5, 0.95])[2:], strict=True)),
        peak_density=density_of_values(peaks),
    )
    general = replace(summary, mean=0.0, median=0.0, parameters={}, density=None)
    return replace(general, distribution="process", kind="process", process=shown)


def _with_parameters(summary: InputSummary, law: Conditional, centre: Array) -> InputSummary:
    has_mean, has_std = map(math.isfinite, fixed_marginal(law.family, law.numbers_at(centre)).moments)
    return replace(
        summary,
        distribution=law.family,
        mean=summary.mean if has_mean else None,
        std=summary.std if has_std else None,
        parameters={key: value for key, value in law.stated if not isinstance(value, Rule)},
        truncated=any(key.startswith("truncate") for key, _ in law.stated),
        kind="conditional",
    )


def _sampled_figures(values: Array, probabilities: list[float]) -> list[float]:
    """Mean, std and quantiles, to three digits of the spread, or to those on which the halves agree."""
    whole, first, second = (
        np.array([part.mean(), part.std(), *np.quantile(part, probabilities)])
        for part in (values, *np.array_split(values, 2))
    )
    spread = float(np.subtract(*np.quantile(values, [0.84, 0.16]))) / 2 or whole[1] or 1.0
    errors = np.maximum(np.abs(first - second) / 2, spread / 100)
    return [
        round(float(each), -math.floor(math.log10(error))) + 0.0
        for each, error in zip(whole, errors, strict=True)
    ]


def _characteristic(variable: Variable, at_quantile: float) -> float | None:
    return at_quantile if variable.labels.characteristic_quantile else variable.labels.characteristic_value


def even_sample(dimension: int, moved: Indices, width: int) -> Array:
    """Standard normal in the `moved` dimensions only, for a transform that is `width` columns wide."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    count = min(_MOST_DRAWS, 2 ** int(math.log2(_MOST_DRAWN_VALUES / width)))
    u = np.zeros((count, dimension))
    if len(moved) > _MOST_EVEN_DIMENSIONS:
        u[:, moved] = np.random.default_rng(0).standard_normal((count, len(moved)))
    else:
        u[:, moved] = ndtri(qmc.Sobol(len(moved), rng=0).random(count) + 2.0**-31)
    return u
