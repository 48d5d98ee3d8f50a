"""From one input's keys and files to its distribution and field. Raises `SettingError` at its keys."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from localsus_cli.config.fields import SettingError, to_number
from localsus_cli.config.inputs.data_files import (
    blaming_file,
    read_bins,
    read_data,
    read_hazard,
    read_points,
    read_states,
)
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.inputs.keys import FieldSettings
from localsus_cli.config.inputs.notation import TABLE_KEYS
from localsus_cli.inputs.distributions.conditional import (
    Conditional,
    Rule,
    compound_marginal,
    fixed_marginal,
    split_keys,
)
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.exceedance import Exceedance, exceedance_curve
from localsus_cli.inputs.distributions.marginal import UNBOUNDED, Interval, Marginal, check_truncation
from localsus_cli.inputs.distributions.random_fields import MAX_POINTS, RandomField
from localsus_cli.inputs.distributions.scipy_laws import counting_table, is_counting
from localsus_cli.inputs.distributions.tabulated import Table, discrete_table, histogram_table
from localsus_cli.inputs.fitting.data import Sample, check_enough
from localsus_cli.inputs.fitting.quantiles import fit_quantiles
from localsus_cli.text import name_hint


def make_law(entry: InputSettings, values: Mapping[str, Any]) -> tuple[Marginal | Conditional, Sample | None]:
    """`values` are the entry's `parameters()`, each as a number or a `Rule`."""
    family = entry.distribution
    stated, truncation, compound = split_keys(values)
    is_tabulated = family in TABLE_KEYS or is_counting(family)
    with _blaming(entry):
        if rules := [key for key, value in values.items() if isinstance(value, Rule)]:
            if fixed := "data" if entry.data else "quantiles" if entry.quantiles else is_tabulated and family:
                raise ParameterError(
                    f"{rules[0]} varies, but {fixed} describe{'s' * is_tabulated} one fixed distribution. "
                    "Give a number, or scale this input in the model.",
                    rules[0],
                )
            conditional = Conditional(family, tuple(values.items()))
            conditional.check_keys()
            return conditional, None
        if is_tabulated:
            return compound_marginal(_tabulated(entry, stated, truncation), compound), None
        sample = None
        if entry.data:
            data, held = read_data(entry.data), tuple(sorted(stated.items()))
            sample = Sample(data.values, data.source, family, held, data.below, data.above, bool(entry.fit))
            values = {key: values[key] for key in values.keys() - stated} | sample.fitted.parameters
        elif entry.quantiles:
            quantiles = {to_number(key): value for key, value in entry.quantiles.items()}
            values = {**values, **fit_quantiles(family, stated, quantiles)}
        law = fixed_marginal(family, values)
        return sample.predictive(law) if sample and entry.fit == "predictive" else law, sample


def make_field(settings: FieldSettings, vectors: Mapping[str, list[float]]) -> RandomField:
    """`vectors` are the constant ones, by name."""
    if (name := settings.points.input) and name not in vectors:
        raise SettingError(
            f"No constant vector is named '{name}'. {name_hint(name, vectors)}", "field", "points"
        )
    points = [[place] for place in vectors[name]] if name else read_points(settings.points)
    lengths = settings.length
    if not 0 < len(points) <= MAX_POINTS:
        fix = "Take fewer, a tenth of the correlation length apart, and interpolate in the model."
        message = f"{len(points):,} points are over the limit of {MAX_POINTS:,}. {fix}"
        raise SettingError(message if points else "Give at least one point.", "field", "points")
    axes = len(points[0])
    for index, point in enumerate(points):
        if len(point) != axes:
            message = f"This point has {len(point)} coordinates, but the first has {axes}."
            raise SettingError(message, "field", "points", index)
    if len(lengths) not in (1, axes):
        message = f"There are {len(lengths)} lengths, but a point has {axes} coordinate{'s' * (axes > 1)}."
        raise SettingError(f"{message} Give one length, or one per axis.", "field", "length")
    lengths = lengths * (axes // len(lengths))
    return RandomField(tuple(map(tuple, points)), tuple(lengths), settings.kind, settings.variance or 1.0)


@contextmanager
def _blaming(entry: InputSettings) -> Iterator[None]:
    try:
        yield
    except ParameterError as error:
        raise SettingError(str(error), *entry.path_of(error.key)) from None


def _tabulated(entry: InputSettings, stated: Mapping[str, float], truncation: Interval) -> Marginal:
    family = entry.distribution
    if family not in TABLE_KEYS:
        if entry.data or entry.quantiles:
            raise ParameterError(f"{family} can't be fitted. Give its parameters, or take discrete.")
        table = counting_table(family, dict(stated))
    elif family == "exceedance":
        check_truncation(marginal := Marginal(family, (), truncation, curve=_hazard_curve(entry, stated)))
        return marginal
    elif unused := [*stated, *["quantiles"] * bool(entry.quantiles)]:
        ways = f"Give {family} by {' and '.join(TABLE_KEYS[family])}; or file; or data."
        raise ParameterError(f"Unused key '{unused[0]}'. {ways}", unused[0])
    else:
        table = (discrete_table if family == "discrete" else histogram_table)(*_columns(entry))
    marginal = Marginal(family, tuple(sorted(stated.items())), truncation, table=table)
    if table.is_discrete and truncation != UNBOUNDED:
        return replace(marginal, table=_states_within(table, *truncation))
    check_truncation(marginal)
    return marginal


def _hazard_curve(entry: InputSettings, stated: Mapping[str, float]) -> Exceedance:
    keys = ("values", "probabilities", "return_periods", "file", "data", "quantiles")
    given = [*stated, *(key for key in keys if getattr(entry, key) is not None)]
    if entry.file and given == ["file"]:
        with blaming_file(entry.file, "file"):
            try:
                return exceedance_curve(*read_hazard(entry.file))
            except ParameterError as error:
                raise ValueError(str(error)) from None
    if given in (["values", "probabilities"], ["values", "return_periods"]):
        return exceedance_curve(entry.values or (), getattr(entry, given[1]), given[1])
    raise ParameterError(
        "Give exceedance by values and probabilities; or values and return_periods; or file. "
        f"Found {', '.join(given) or 'none of them'}."
    )


def _columns(entry: InputSettings) -> tuple[list[float], list[float]]:
    is_discrete, keys = entry.distribution == "discrete", TABLE_KEYS[entry.distribution]
    points, weights = (getattr(entry, key) for key in keys)
    sources = [key for key in (*keys, "file", "data") if getattr(entry, key) is not None]
    if entry.file and sources == ["file"]:
        return read_states(entry.file) if is_discrete else read_bins(entry.file)
    if entry.data and sources in (["data"], ["edges", "data"]):
        if (measured := read_data(entry.data)).below or measured.above:
            raise ParameterError(
                "A table has no place for censored values. Fit a family, such as weibull.", "data"
            )
        check_enough(data := measured.values)
        if is_discrete:
            return list(data), [1 / len(data)] * len(data)
        if points and not (points == sorted(points) and points[0] <= data[0] and data[-1] <= points[-1]):
            raise ParameterError(
                f"The edges must rise, and span the data: {data[0]:g} to {data[-1]:g}.", "edges"
            )
        counts, edges = np.histogram(data, points or "sturges")
        return edges.tolist(), counts.tolist()
    if sources != list(keys):
        missing = [key for key in keys if key not in sources]
        cause = (
            f"Missing key '{missing[0]}'"
            if set(sources) <= set(keys)
            else f"Both {' and '.join(sources[-2:])} are given"
        )
        raise ParameterError(f"{cause}. Give {entry.distribution} by {' and '.join(keys)}; or file; or data.")
    return points, weights


def _states_within(table: Table, lower: float, upper: float) -> Table:
    points, masses = np.array(table.points), np.array(table.probabilities)
    if (kept := (lower <= points) & (points <= upper)).sum() < 2:
        raise ParameterError(f"Fewer than two values lie between {lower:g} and {upper:g}.", "truncate")
    return discrete_table(points[kept].tolist(), (masses[kept] / masses[kept].sum()).tolist())
