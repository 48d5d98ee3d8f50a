"""`earlier_runs`: a few rows are run again, once, and runs of another model are refused."""

import numpy as np
import pytest

from localsus_cli import ConfigError, ModelError, analyse
from localsus_cli.evaluation.earlier.agreement import disagreeing
from localsus_cli.evaluation.earlier.reading import read_table
from localsus_cli.evaluation.runs import Run, Signature
from tests.bar import INPUTS, KNOWN_ERROR, Bar, checks, columns_of_runs, exact, files_in, write_table


def test_a_table_is_checked_once_for_all_questions(tmp_path):
    bar, table = Bar(tmp_path / "out"), write_table(tmp_path / "old.csv", columns_of_runs(), ".4g")
    first = bar.start_from(table, repeats=2)
    assert (checks(first), first.calls) == (3, len(bar.calls))
    assert {f"{F:.4g},{A:.4g}" for F, A in bar.calls[:3]} < {
        ",".join(line.split(",")[:2]) for line in table.read_text().splitlines()
    }
    wider = INPUTS | {"F": INPUTS["F"] | {"sigma": 0.2}}
    second = bar.start_from(table, inputs=wider, g="150 - s", seed=1)
    assert (checks(second), first.calls + second.calls) == (0, len(bar.calls))


def test_local_starts_from_a_rough_table_and_counts_what_it_leaves_out(tmp_path):
    columns = {name: [*values, *values[:5]] for name, values in columns_of_runs().items()}
    columns["s"][10:13], columns["A"][20:22] = ["", "failed", "#DIV/0!"], [-1.0, -2.0]
    columns["s"][20:22] = [columns["F"][20] / -1, columns["F"][21] / -2]
    bar = Bar(tmp_path / "out", method="local", samples_per_level=1000, p0=0.1, g="160 - s", on_error="fail")
    result = bar.start_from(write_table(tmp_path / "old.csv", columns, ".4g"))
    assert result.report["runs"][0]["reused"] == 55
    assert "5 duplicates, 3 failed runs, 2 outside" in " ".join(result.report["notes"])
    assert result.pf == pytest.approx(exact(160), rel=4 * KNOWN_ERROR)
    assert result.calls == len(bar.calls) < 30


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: {"s": 1e6 * c["s"]}, "1e.06 times the model's, so units"),
        (lambda c: {"e": c["e"] / 25.4}, "0.0394 times the model's, so units"),
        (lambda c: {"s": -c["s"]}, "opposite sign"),
        (lambda c: {"s": c["e"], "e": c["s"]}, "columns are probably swapped"),
        (lambda c: {"F": c["A"], "A": c["F"]}, "F is about .* look at its units and its heading"),
        (lambda c: {"F": 1000 * c["F"]}, "F is about .* look at its units"),
        (lambda c: {"s": 1.01 * c["s"]}, r"up to (0\.9|1\.[01])%, as with an older mesh"),
        (lambda c: {"s": c["s"] * np.repeat([1.01, 1, 1], 20)}, "older mesh"),
        (lambda c: {"s": c["s"] + 273.15}, "off by 273"),
        (lambda c: {"s": np.sort(c["s"])}, "another model's"),
    ],
)
def test_a_mismatch_names_the_file_the_row_and_the_cause(tmp_path, change, cause):
    bar, columns = Bar(tmp_path / "out"), columns_of_runs()
    table = write_table(tmp_path / "old.csv", columns | change(columns), ".4g")
    for _ in range(2):
        with pytest.raises(ConfigError, match=rf"(?s)old\.csv does not hold .* In row \d+, .*{cause}"):
            bar.start_from(table)
        assert len(bar.calls) == len(bar.table()) == 3


def test_mended_outputs_pass_with_no_new_check(tmp_path):
    bar, columns = Bar(tmp_path / "out"), columns_of_runs()
    with pytest.raises(ConfigError):
        bar.start_from(write_table(tmp_path / "old.csv", columns | {"s": -columns["s"]}))
    result = bar.start_from(write_table(tmp_path / "old.csv", columns))
    assert (checks(result), result.calls) == (3, len(bar.calls))


MODELS = {
    "ratio": (2, lambda x: x[:, 0] / x[:, 1]),
    "beam": (4, lambda x: x[:, 0] * x[:, 1] ** 3 / x[:, 2] / x[:, 3] ** 3),
    "sum of 50": (50, lambda x: x.sum(axis=1)),
    "history": (3, lambda x: x[:, :1] * np.sin(x[:, 1:2] / x[:, 2:] * np.linspace(0, 3, 12))),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [12, 300])
def test_rounding_and_noise_pass_in_every_row_but_a_mesh_that_is_one_percent_off_does_not(
    tmp_path, name, count
):
    size, model = MODELS[name]
    generator = np.random.default_rng(count)
    x = 2 * np.exp(0.1 * generator.standard_normal((count, size)))
    y = model(x).reshape(count, -1)
    names = [f"x[{index}]" for index in range(size)]
    headings = [f"g[{index}]" for index in range(y.shape[1])] if name == "history" else ["g"]

    def refused(factor):
        write_table(
            tmp_path / "t.csv", dict(zip(names + headings, [*x.T, *(factor * y).T], strict=True)), ".4g"
        )
        offer = read_table(tmp_path / "t.csv", Signature.of(names), ())
        again = [Run(offer.names, row, {"g": model(row[None])[0]}) for row in offer.physical[:40]]
        return np.mean([bool(disagreeing(offer, row, run)) for row, run in enumerate(again)])

    assert refused(1 + 2e-4 * generator.standard_normal(y.shape)) == 0
    assert refused(1.01) >= 0.5  # so that one of three rows shows it


def test_an_absent_constant_keeps_the_value_with_which_the_table_passed(tmp_path):
    bar = Bar(tmp_path / "out", lambda F, A, k: [k * F / A, 5e-6 * F])
    table = write_table(tmp_path / "old.csv", columns_of_runs())
    with pytest.raises(ConfigError, match=r"taken to have k = 1\.3"):
        bar.start_from(table, inputs=INPUTS | {"k": 1.3})
    assert checks(bar.start_from(table, inputs=INPUTS | {"k": 1})) == 3
    assert checks(bar.start_from(table, inputs=INPUTS | {"k": 1.2})) == 0


def test_a_rounded_constant_is_the_constant(tmp_path):
    bar = Bar(tmp_path / "out", lambda F, A, k: [3 * k * F / A, 5e-6 * F], inputs=INPUTS | {"k": 1 / 3})
    bar.start_from(write_table(tmp_path / "old.csv", columns_of_runs() | {"k": [1 / 3] * 60}, ".4g"))
    assert {call[2] for call in bar.calls} == {1 / 3}


def test_a_failed_check_follows_on_error(tmp_path):
    table, broken = write_table(tmp_path / "old.csv", columns_of_runs()), [True]

    def model(F, A):
        return [np.nan if broken and broken.pop() else F / A, 5e-6 * F]

    aborting = Bar(tmp_path / "abort", model)
    with pytest.raises(ModelError, match=r"to check row \d+ of .*old\.csv"):
        aborting.start_from(table)
    assert aborting.start_from(table).status == "ok"
    broken[:] = [True]
    assert checks(Bar(tmp_path / "safe", model).start_from(table, on_error="safe")) == 4
    broken[:] = [True] * 99
    crashing = Bar(tmp_path / "fail", model)
    with pytest.raises(ConfigError, match=r"old\.csv has a result in row \d+, but the model fails there"):
        crashing.start_from(table, on_error="fail")
    assert len(crashing.calls) == 3


def test_checks_count_against_max_calls(tmp_path):
    bar, table = Bar(tmp_path / "out"), write_table(tmp_path / "old.csv", columns_of_runs())
    with pytest.raises(ConfigError, match="no room under max_calls: 3"):
        bar.start_from(table, method="monte-carlo", max_calls=3)
    assert not bar.calls
    assert bar.start_from(table, method="monte-carlo", max_calls=10).calls == len(bar.calls) == 10


def test_a_folder_of_the_same_model_needs_no_check_and_is_left_alone(tmp_path):
    first = Bar(tmp_path / "first")
    paid = sum(first.run(repeat_index=index).calls for index in range(2))
    before = files_in(first.output)
    second = Bar(tmp_path / "second").start_from(first.output, seed=1)
    assert checks(second) == 0
    assert f"{paid} earlier runs went unused" in second.report["notes"][0]
    rewritten = Bar(tmp_path / "third", lambda F, A: [F * (1 / A), 5e-6 * F])
    assert checks(rewritten.start_from(first.output)) == 3
    with pytest.raises(ConfigError, match=r"(?s)first does not hold .* run \d+ of repeat-\d.*older mesh"):
        Bar(tmp_path / "finer", lambda F, A: [1.01 * F / A, 5e-6 * F]).start_from(first.output)
    assert files_in(first.output) == before
    first.run(repeat_index=0, fresh=True)
    assert checks(Bar(tmp_path / "fourth").start_from(first.output / "repeat-0" / "journal-1.jsonl")) == 3


def test_a_finished_analysis_stays_free_as_its_table_grows_or_moves(tmp_path):
    bar, columns = Bar(tmp_path / "out"), columns_of_runs()
    first = bar.start_from(
        write_table(tmp_path / "old.csv", {name: each[:50] for name, each in columns.items()})
    )
    again = bar.start_from(write_table(tmp_path / "moved.csv", columns))
    assert (again.report["runs"], len(bar.calls)) == (first.report["runs"], first.calls)


def test_what_the_analysis_itself_writes_is_not_read_back(tmp_path):
    bar = Bar(tmp_path / "out")
    first = bar.run()
    again = bar.start_from(bar.output, bar.output / "evaluations.csv")
    assert (again.report["runs"], len(bar.calls)) == (first.report["runs"], first.calls)
    assert sum("which this analysis writes" in warning for warning in again.warnings) == 2
    jobs = Bar(tmp_path / "jobs")
    assert not any(jobs.start_from(jobs.output, repeat_index=index).report["notes"] for index in range(2))


def test_a_users_own_table_in_the_output_folder_is_not_overwritten(tmp_path):
    bar, table = Bar(tmp_path), write_table(tmp_path / "evaluations.csv", columns_of_runs())
    typed = table.read_bytes()
    with pytest.raises(ConfigError, match="Rename the file"):
        bar.start_from(table)
    bar.run()
    assert (tmp_path / "evaluations-1.csv").read_bytes() == typed


def test_a_formula_says_that_it_used_none(tmp_path):
    config = {"limit_state": {"expression": "130 - F/A"}, "inputs": INPUTS, "earlier_runs": "old.csv"}
    assert "earlier_runs was not used" in analyse(config, method="standard", output=tmp_path).warnings[0]
