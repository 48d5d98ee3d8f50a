"""`localsus sweep`, and the same in the Python API."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Unpack

from localsus_cli.analysis import ConfigSource, Function, Settings, settled_changes
from localsus_cli.execution.events import EventCallback
from localsus_cli.reports.curve_files import CurveFiles, Swept
from localsus_cli.reports.result import Result
from localsus_cli.studies.cases import Case, run_in_turn
from localsus_cli.studies.curve import Curve, sweep_warnings, without_sign_alarms
from localsus_cli.studies.variation import Variation, ends_then_middles, listed_values, open_series


def sweep_over(
    config: ConfigSource | Function,
    key: str,
    values: Iterable[float] | str,
    overrides: Mapping[str, object] | None = None,
    *,
    fresh: bool = False,
    repeat_index: int | None = None,
    progress: EventCallback | None = None,
    **settings: Unpack[Settings],
) -> Curve:
    """P_F at each of the `values` of the dotted `key`. Each starts from the runs of those before it.

    The other arguments and the errors are those of `analyse`.
    """
    listed = listed_values(values)
    with settled_changes(config, overrides, settings, repeat_index) as (changes, is_kept):
        variation = Variation(config, changes, key, repeat_index)
        setups = {value: variation.at(value) for value in listed}
        files = CurveFiles(variation.folder, "sweep", variation.key)

        def tabulate(results: dict[int, Result]) -> None:
            files.write_table({listed[index]: result.typed_report for index, result in results.items()})

        with open_series(variation, fresh, progress) as series:
            cases = [
                Case(
                    f"{variation.key} = {value}",
                    partial(series.recall, setup),
                    partial(series.answer, value, setup),
                )
                for value, setup in setups.items()
            ]
            # The rarer end looks farther out, so the other then owes fewer probes.
            own = series.recall_own()
            order = ends_then_middles(listed, lowest_first=variation.is_safer_when_higher(own) is False)
            answers = run_in_turn(cases, order, tabulate, progress, "value")
            results = without_sign_alarms(dict(zip(listed, answers, strict=True)))
            warnings = sweep_warnings(variation.key, results)
            curve = Curve.of(variation.key, results, variation.folder, warnings, series.new_calls)
            files.write_report(Swept(key=curve.key, fragility=curve.fragility, diagnostics=warnings))
            if is_kept:
                files.write_plot(curve.typed_reports, curve.fragility)
        return curve
