"""All inputs together: the map between standard normal space and physical values."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, cycle, islice
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.diagnostics import Diagnostic, texts
from localsus_cli.inputs.cautions import (
    curve_warnings,
    dependence_warnings,
    extrapolation_warnings,
    standing_warnings,
)
from localsus_cli.inputs.dependence import conditioning
from localsus_cli.inputs.dependence.copulas import Copula, Dependence
from localsus_cli.inputs.dependence.nataf import Pair
from localsus_cli.inputs.descriptions import InputSummary, describe_all, even_sample
from localsus_cli.inputs.distributions.conditional import Conditional
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.formulas import without_redundancy
from localsus_cli.inputs.scores import Scores, score_functions, why_no_scores
from localsus_cli.inputs.variable import Variable

_CHUNK_VALUES = 2**17  # keeps the temporaries of a large batch in the cache
_SAME, _ROUNDED = 1e-9, 2e-3  # of a formula's value; of its spread, since a table rounds what it reads
_PEARSON_GAUSSIAN = Copula()


class Inputs:
    """A constant or a formula has a physical column but no dimension in standard normal space.

    A field or a process has a column for each point or step, and a dimension for each of its terms.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        correlation: Mapping[Pair, float] | None = None,
        copula: Copula = _PEARSON_GAUSSIAN,
        slips: Sequence[str] = (),
    ) -> None:
        self.variables, self.copula, self._slips = list(variables), copula, list(slips)
        self.correlation = {pair: value for pair, value in (correlation or {}).items() if value}
        self._states_correlation = bool(correlation)
        self.names = [name for variable in variables for name in variable.columns]  # one per physical column
        self.spans = _spans({variable.name: variable.size or 1 for variable in variables})  # of those columns
        random = [variable for variable in variables if variable.is_random]
        self.random_names = [name for variable in random for name in variable.dimensions]  # one per dimension
        self.dimension = len(self.random_names)
        terms = _spans({variable.name: len(variable.dimensions) for variable in random})
        self.groups = {name: list(span) for name, span in terms.items()}  # each random input's dimensions
        # For each dimension its column; for a term of a field or a process, one of its columns.
        self.random_columns: Indices = np.array(
            [each for name, span in terms.items() for each in islice(cycle(self.spans[name]), len(span))],
            np.intp,
        )
        self.marginals: list[Any] = [variable.marginal for variable in random for _ in terms[variable.name]]
        self.ancestors = conditioning.find_ancestors(variables)
        self.dependence = Dependence(random, self.groups, self.ancestors, correlation or {}, copula)

        self._by_name = {variable.name: variable for variable in variables}
        written = {each.name: sorted(each.reads) for each in variables if each.formula}
        self.formulas = [self._by_name[name] for name in conditioning.in_order(written, "values", "")]
        self._expansions = {variable.name: expand(variable.field) for variable in random if variable.field}
        self._constants = np.hstack(
            [np.full(each.size or 1, np.nan if each.is_random else each.marginal) for each in variables]
        )
        self.constant_columns: Indices = np.flatnonzero(~np.isnan(self._constants))
        self._blocks = _group_equal([each.marginal for each in variables for _ in self.spans[each.name]])
        self._parent_dimensions = {name: self.sources_of(parents) for name, parents in self.ancestors.items()}
        if self.ancestors:
            self._try_formulas()

    def to_physical(self, u: Array) -> Array:
        """`(n, dimension)` to `(n, len(names))`, or one point. A row's bits don't depend on its batch."""
        return _in_chunks(self._to_physical, u, len(self.names))

    def to_standard(self, x: Array) -> Array:
        """A value that has a probability of its own gets the middle of its range."""
        return _in_chunks(self._to_standard, x, self.dimension)

    def correlated_normals(self, u: Array) -> Array:
        """Each input's own normal score. Unlike a column of `u`, it depends on that input alone.

        That of a conditional input is given its parents. A field has the coefficients of its terms.
        """
        return self.dependence.mix(u)

    def sources(self, dimensions: Sequence[int]) -> Indices:
        """The dimensions of `u` that move these columns of `correlated_normals`."""
        return np.array(sorted(self.dependence.sources(dimensions)), np.intp)

    def with_all_read(self, names: Iterable[str]) -> set[str]:
        """These names, and every input that their formulas and parameters read, constants too."""
        reads, found = {each.name: each.reads for each in self.variables}, set(names)
        while more := {read for name in found for read in reads.get(name, ())} - found:
            found |= more
        return found

    def sources_of(self, names: Iterable[str]) -> Indices:
        """The dimensions of `u` that move the normal scores of the random ones among these inputs."""
        return self.sources([index for name in names for index in self.groups.get(name, ())])

    def with_formulas(self, x: Array, kept: Collection[str] = ()) -> Array:
        """Physical rows in which some values were changed, with the formulas but those `kept` made anew."""
        x = np.array(x, float)
        for variable in self.formulas:
            if variable.formula and variable.name not in kept:
                x[:, self.spans[variable.name]] = variable.formula.compute(x)
        return x

    def departures(self, x: Array, names: Collection[str]) -> Array:
        """By how much the formulas of these names miss their values in the rows. All other columns are 0."""
        found = np.zeros(x.shape)
        for variable in self.formulas:
            if variable.formula and variable.name in names:
                span = self.spans[variable.name]
                miss = x[:, span] - variable.formula.compute(x)
                size = np.nan_to_num(np.abs(x[:, span]))
                rounding = _SAME * size + (_ROUNDED * self._spreads[span] if variable.is_derived else 0)
                found[:, span] = np.where(np.abs(miss) <= rounding, 0, miss)
        return found

    def basis(self, columns: Iterable[int]) -> list[int]:
        """These columns without the formulas that the others fix, or with the inputs behind the formulas."""
        columns = set(columns)
        given = [name for name, span in self.spans.items() if span[0] in columns]
        ordered = {each.name: each for each in [*self.formulas, *self.variables]}
        constants = [name for name in given if not (ordered[name].is_random or ordered[name].formula)]
        names = {*constants, *without_redundancy(ordered, given)}
        # A process is learned by its terms, which its parents scale.
        names.update(*(self.ancestors[name] for name in names if ordered[name].process))
        return sorted(column for name in names for column in self.spans[name])

    def scores(self, u: Array, weights: Array | None = None) -> Scores:
        """Without the `weights` of `u` as a sample of failure, an input with moving bounds gets NaN."""
        laws = [None if self.no_scores[name] else self.marginals[index] for name, index in self._owners()]
        return score_functions(laws, self.dependence.nataf, self.correlated_normals(u), weights)

    @cached_property
    def no_scores(self) -> dict[str, str | None]:
        """For each random input, why its scores are NaN, if they are."""
        return {name: why_no_scores(self._by_name[name], self.dependence) for name in self.groups}

    @property
    def score_stds(self) -> Array:
        """For each dimension, the std that its scores refer to; NaN where it has none."""
        return np.array(
            [
                np.nan if self.no_scores[name] else self.marginals[i].parent_moments[1]
                for name, i in self._owners()
            ]
        )

    @property
    def discrete_names(self) -> list[str]:
        """The columns that take only listed values."""
        names = {each.name for each in self.variables if getattr(each.marginal, "is_discrete", False)}
        names |= {
            each.name for each in self.formulas if each.is_derived and self.ancestors[each.name] <= names
        }
        return [column for each in self.variables if each.name in names for column in each.columns]

    @property
    def histories(self) -> list[str]:
        """The processes, and the formulas of them that have an entry for each step."""
        processes = {each.name: each.size for each in self.variables if each.process}
        return [
            each.name
            for each in self.variables
            if each.process
            or (
                each.is_derived
                and each.size in [processes.get(name, 0) for name in self.ancestors[each.name]]
            )
        ]

    def describe(self) -> list[InputSummary]:
        return list(self._summaries)

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """What may be a slip in the config, or may make P_F wrong."""
        slips = [Diagnostic("input-slip", text) for text in self._slips]
        joined = dependence_warnings(self.dependence) if self._states_correlation else []
        return [*slips, *(warning for each in self.variables for warning in standing_warnings(each)), *joined]

    @property
    def warnings(self) -> list[str]:
        return texts(self.diagnostics)

    def extrapolation_warnings(self, failure_points: Array, weights: Array) -> list[Diagnostic]:
        """For inputs whose failures, given in standard normal space, lie beyond their data or curve."""
        fitted = [
            variable
            for variable in self.variables
            if variable.sample or getattr(variable.marginal, "curve", None)
        ]
        if not fitted or not weights.any():
            return []
        x = self.to_physical(failure_points)
        return [
            text
            for each in fitted
            for text in (extrapolation_warnings if each.sample else curve_warnings)(
                each, x[:, self.spans[each.name]], weights
            )
        ]

    def fingerprint(self) -> str:
        """Equal for the same names and distributions, however they were written."""
        parts = [variable.identity() for variable in self.variables]
        parts += sorted(f"{min(pair)} {max(pair)} {value:.9e}" for pair, value in self.correlation.items())
        if self.correlation and self.copula.kind != "pearson":
            parts.append(self.copula.kind)
        if self.dependence.archimedean:
            parts.append(self.copula.title)
        if self.copula.dof and self.dependence.nataf:
            parts.append(f"t {self.copula.dof:.9e} {' '.join(self.dependence.nataf.names)}")
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()

    @cached_property
    def _summaries(self) -> list[InputSummary]:
        centre, drawn = self.to_physical(np.zeros(self.dimension)), np.empty((0, 0))
        if self.ancestors:
            dimensions = self.sources_of(set(self.ancestors).union(*self.ancestors.values()))
            drawn = self.to_physical(even_sample(self.dimension, dimensions, len(self.names)))
        return describe_all(self.variables, self.spans, centre, drawn, self.no_scores)

    @cached_property
    def _spreads(self) -> Array:
        x = self.to_physical(np.random.default_rng(0).normal(size=(100, self.dimension)))
        return np.ptp(np.quantile(x, [0.16, 0.84], axis=0), axis=0) / 2

    def _owners(self) -> list[tuple[str, int]]:
        return [(name, index) for name, dimensions in self.groups.items() for index in dimensions]

    def _to_physical(self, u: Array) -> Array:
        z = self.correlated_normals(u)
        if self._expansions or self.ancestors or self.dimension < len(self.names):
            x = np.tile(self._constants, (len(u), 1))
            x[:, self.random_columns] = z
        else:
            x = z.copy()
        for name, expansion in self._expansions.items():
            x[:, self.spans[name]] = expansion.at_points(z[:, self.groups[name]])
        for marginal, block in self._blocks:
            x[:, block] = marginal.to_physical(np.ascontiguousarray(x[:, block]))
        for name in self.ancestors:
            variable, span = self._by_name[name], _as_slice(self.spans[name])
            own = z[:, _as_slice(self.groups[name])] if variable.process else x[:, span]
            x[:, span] = self._conditional(variable, u, x, own)
        return x

    def _conditional(self, variable: Variable, u: Array, x: Array, z: Array) -> Array:
        """`x` holds the parents' physical values, and `z` the variable's own normal scores or terms."""
        parents = self._parent_dimensions[variable.name]
        values, wrong = _given(variable, x, z)
        if not len(rows := np.flatnonzero(wrong.any(axis=1))):
            return values
        distances = np.linalg.norm(u[rows][:, parents], axis=1)
        if (nearest := float(distances.min())) <= (radius := conditioning.trusted_radius(len(parents))):
            row = rows[distances.argmin()]
            raise conditioning.impossible_input(
                variable, x[row], int(wrong[row].argmax()), self.names, nearest
            )
        # Too rare to matter, but a method may look there: it gets the law at the trusted distance.
        nearer = np.zeros((len(rows), self.dimension))
        nearer[:, parents] = u[rows][:, parents] * (0.999 * radius / distances[:, None])
        values[rows] = _given(variable, self.to_physical(nearer), z[rows])[0]
        return values

    def _try_formulas(self) -> None:
        """Finds parameters that give no distribution now, before any run is paid for."""
        median = self.to_physical(np.zeros(self.dimension))
        for variable in self.variables:
            conditioning.check_varying_shapes(variable, median)
        for dimensions in dict.fromkeys(map(tuple, self._parent_dimensions.values())):
            trials = conditioning.trial_points(len(dimensions), len(self.names))
            u = np.zeros((len(trials), self.dimension))
            u[:, list(dimensions)] = trials
            self.to_physical(u)

    def _to_standard(self, x: Array) -> Array:
        scores = x.copy()
        for marginal, block in self._blocks:
            scores[:, block] = marginal.to_standard(np.ascontiguousarray(x[:, block]))
        for name in self.ancestors.keys() & self.groups:
            if isinstance(law := self.marginals[self.groups[name][0]], Conditional):
                scores[:, self.spans[name]] = law.given(x)[0].to_standard(x[:, self.spans[name]])
        z = scores[:, self.random_columns]
        for name, expansion in self._expansions.items():
            z[:, self.groups[name]] = expansion.coefficients(scores[:, self.spans[name]])
        for each in self.variables:
            if each.process:
                z[:, self.groups[each.name]] = each.process.coefficients(x[:, self.spans[each.name]], x)
        return self.dependence.unmix(z)


def standard_normal_inputs(dimension: int) -> Inputs:
    return Inputs([Variable("x", Marginal("normal", (("mean", 0.0), ("std", 1.0))), dimension)])


def _given(variable: Variable, x: Array, z: Array) -> tuple[Array, Mask]:
    """The values of a conditional or derived input or of a process, and where it has none."""
    if variable.process:
        values = variable.process.values(z, x)
        return values, ~np.isfinite(values)
    if variable.formula:
        values = np.broadcast_to(variable.formula.compute(x), z.shape).copy()
        return values, ~np.isfinite(values)
    assert isinstance(variable.marginal, Conditional)
    law, exists = variable.marginal.given(x)
    values = law.to_physical(z)
    return values, ~exists | np.isnan(values) | (np.isinf(values) & (np.abs(z) < 8))


def _as_slice(adjacent: Sequence[int]) -> slice:
    return slice(adjacent[0], adjacent[-1] + 1)


def _spans(sizes: Mapping[str, int]) -> dict[str, range]:
    ends = accumulate(sizes.values())
    return {name: range(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def _group_equal(marginals: Sequence[object]) -> list[tuple[Marginal, slice | list[int]]]:
    """Columns that one call can transform; a slice where they are adjacent, since that is faster."""
    groups: dict[Marginal, list[int]] = {}
    for index, marginal in enumerate(marginals):
        if isinstance(marginal, Marginal):
            groups.setdefault(marginal, []).append(index)
    return [
        (marginal, slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found)
        for marginal, found in groups.items()
    ]


def _in_chunks(transform: Callable[[Array], Array], points: Array, width: int) -> Array:
    rows = np.atleast_2d(np.asarray(points, float))
    result = np.empty((len(rows), width))
    # At least 2048 rows, or many distinct marginals would spend their time on scipy's overhead per call.
    step = max(_CHUNK_VALUES // width, 2048)
    for start in range(0, len(rows), step):
        result[start : start + step] = transform(rows[start : start + step])
    return result[0] if np.ndim(points) == 1 else result
