"""The step's fits and its free run."""

import numpy as np
import pytest

from localsus_cli.criteria.dynamics import Histories
from localsus_cli.surrogates.dynamics.choice import Exam, StepChoice
from localsus_cli.surrogates.dynamics.fitting import Lesson, find_scales, fit_step
from localsus_cli.surrogates.dynamics.polishing import polished
from tests.dynamics.shaking import sway


def histories(seed, count, respond, parameters=0):
    generator = np.random.default_rng(seed)
    loads, values = (
        3 * generator.standard_normal((count, 120)),
        generator.uniform(0.5, 1.5, (count, parameters)),
    )
    return Histories(loads[:, None], values, respond(loads, *values.T)[:, None])


def lesson_and_exam(respond, parameters=0, count=12):
    taught, unseen = histories(1, count, respond, parameters), histories(2, 20, respond, parameters)
    offsets = np.median(taught.responses, axis=(0, 2))
    peaks = np.abs(taught.responses - offsets).max(axis=(0, 2))
    exam = Exam(unseen, np.ones((20, 120), bool), offsets, peaks, [0])
    return Lesson(taught, np.ones((count, 120), bool)), exam


def chosen(lesson, exam):
    return StepChoice(np.ones(lesson.runs.parameters.shape[1])).refit(lesson, exam, 0.02)


def test_a_linear_structure_gets_a_plane_whatever_its_units_and_offset():
    lesson, exam = lesson_and_exam(lambda loads: 5e4 + 1e3 * sway(loads))
    step = chosen(lesson, exam)
    assert (step.lags, step.units) == (2, 0)
    assert exam.miss(step) < 1e-4


def test_a_yielding_one_gets_a_third_lag_and_a_factor_on_its_load_is_found():
    lesson, exam = lesson_and_exam(lambda loads, size, strength: sway(loads * size[:, None], strength), 2)
    step = chosen(lesson, exam)
    assert step.lags == 3
    assert step.scales.gains.tolist() == [[True, False]]
    assert exam.miss(step) < 0.03


def test_polishing_mends_a_fit_to_noisy_histories():
    noise = np.random.default_rng(3)
    lesson, exam = lesson_and_exam(lambda loads: sway(loads) + noise.normal(0, 0.003, loads.shape))
    scales = find_scales(lesson, exam.offsets, exam.peaks, np.empty(0), noise)
    rough = fit_step(lesson, scales, 2, 0, noise)
    assert exam.miss(polished(rough, lesson, 20, noise)) < exam.miss(rough) / 2


def test_a_run_that_diverges_stays_finite_and_spoils_no_other():
    lesson, exam = lesson_and_exam(sway)
    step, loads = chosen(lesson, exam), exam.runs.loads.copy()
    loads[0] *= 1e36
    responses = step.run(Histories(loads, exam.runs.parameters, exam.runs.responses[:, :0]))
    assert np.isfinite(responses).all()
    assert responses[1:] == pytest.approx(exam.runs.responses[1:], abs=1e-4)
