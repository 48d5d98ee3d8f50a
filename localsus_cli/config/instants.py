"""From `service_life:` and `observations:` to the inputs of one instant, and to what must be read there."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from localsus_cli.config.fields import KeyPath, SettingError
from localsus_cli.config.inputs.build import join_inputs
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.life import ObservationSettings, ServiceLifeSettings
from localsus_cli.config.settings import Config
from localsus_cli.criteria.definition import Criteria
from localsus_cli.expressions.expression import parse_expression, parse_vector_expression
from localsus_cli.expressions.grammar import ExpressionError
from localsus_cli.inputs.dependence.copulas import Copula
from localsus_cli.inputs.distributions.random_fields import RandomField
from localsus_cli.inputs.distributions.tabulated import Table
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.life import Instants, Life, Observation, Setting
from localsus_cli.text import name_hint, quoted

Entries = Mapping[str, InputSettings]
_TESTED = 1e-9  # the share of a first design that would have a test's value by chance
_TRIED_LIVES = 500


def build_instants(config: Config, copula: Copula) -> Instants:
    """Raises `SettingError`."""
    service, entries = config.service_life, dict(config.inputs or {})
    life = _periods(service, entries) if service else Life()
    entries |= {name: entries[name].model_copy(update={"field": None}) for name in life.fields}
    stated = join_inputs(entries, config.correlation, copula)
    _check_changing(life, stated)
    observed = [_observe(each, index, config, stated) for index, each in enumerate(config.observations)]
    life = replace(life, observations=tuple(observed))
    instants = join_inputs(
        _opened(entries, life, stated), config.correlation, copula, partial(Instants, stated, life)
    )
    assert isinstance(instants, Instants)
    for index, observation in enumerate(observed):
        _try(observation, instants, ("observations", index))
    return instants


def _periods(service: ServiceLifeSettings, entries: Entries) -> Life:
    time, times = service.time, service.times
    if time is not None:
        if time not in entries:
            fix = f"Add '{time}: 0' under inputs. {name_hint(time, entries)}"
            raise SettingError(f"There is no input {quoted(time)}. {fix}", "service_life", "time")
        if not isinstance(entries[time].value, float) or entries[time].size:
            raise SettingError(f"The time must be one constant. Write '{time}: 0'.", "service_life", "time")
    fields = {}
    for name, entry in entries.items():
        if entry.field and time and entry.field.points.input == time:
            if len(entry.field.length) > 1 or entry.field.variance:
                key = "variance" if entry.field.variance else "length"
                raise SettingError("A field in time has one length and a kind.", "inputs", name, "field", key)
            places = tuple((each,) for each in times)
            fields[name] = RandomField(places, tuple(entry.field.length), entry.field.kind)
    return Life(tuple(times), service.past, time, tuple(service.renewed), fields)


def _check_changing(life: Life, stated: Inputs) -> None:
    """An input can't stay as it is for life, and be tied to one that doesn't."""
    for index, name in enumerate(life.renewed):
        path = "service_life", "renewed", index
        if name not in stated.spans:
            raise SettingError(f"There is no input {quoted(name)}. {name_hint(name, stated.groups)}", *path)
        if name not in stated.groups:
            fix = "Name the random inputs that it reads." if stated.ancestors.get(name) else "Remove it."
            raise SettingError(f"{name} has no distribution to be drawn from. {fix}", *path)
        if name in life.fields:
            raise SettingError(f"{name} is a field in time, which has its own value in each period.", *path)
        if name in life.renewed[:index]:
            raise SettingError(f"{name} is listed twice.", *path)
    pace = {**dict.fromkeys(life.renewed, "renewed"), **life.fields}
    owners = {dimension: name for name, dimensions in stated.groups.items() for dimension in dimensions}
    for name in stated.groups if pace else ():
        tied = {owners[dimension] for dimension in stated.sources_of([name]).tolist()}
        for other in sorted(other for other in tied if pace.get(other) != pace.get(name)):
            raise SettingError(
                f"{name} and {other} are correlated, but don't change alike in time. Renew both or neither, "
                "or let a parameter of the one that changes be a formula of the other.",
                "service_life",
            )
        for other in sorted(stated.ancestors.get(name, set()) & pace.keys() if name not in pace else ()):
            raise SettingError(
                f"{name} stays as it is for life, but its parameters read {other}, which changes in each "
                f"period. Add {name} to renewed.",
                "service_life",
            )


def _observe(settings: ObservationSettings, index: int, config: Config, stated: Inputs) -> Observation:
    path, service, period = ("observations", index), config.service_life, 0
    at = {name: _setting(name, value, stated, (*path, "at", name)) for name, value in settings.at.items()}
    if service and service.time:
        medians = stated.to_physical(np.zeros(stated.dimension))
        (time,) = at.setdefault(service.time, (float(medians[stated.spans[service.time][0]]),))
        if not 0 <= time <= service.end:
            place = f"after end: {service.end:g}. Raise end" if time > 0 else "before the life begins, at 0"
            raise SettingError(f"{service.time} = {time:g} lies {place}.", *path, "at", service.time)
        period = service.period_of(time)
    observation = Observation(
        settings.name or f"observation {index + 1}",
        dict(sorted(at.items())),
        period,
        settings.survived,
        settings.likelihood if settings.measured is None else settings.measured,
        settings.value,
        settings.std,
        settings.cov,
    )
    if observation.reading is None:
        return observation
    keys = config.limit_state
    outputs = [*(getattr(keys, "responses", None) or ()), *(getattr(keys, "outputs", None) or ())]
    outputs = outputs or ["g"] * (hasattr(keys, "responses") and "g" not in stated.spans)
    try:
        return _with_reading(observation, stated.names, outputs)
    except ExpressionError as error:
        raise SettingError(str(error), *path, _key_of(observation)) from None


def _key_of(observation: Observation) -> str:
    return "likelihood" if observation.value is None else "measured"


def _with_reading(observation: Observation, names: Sequence[str], outputs: Sequence[str]) -> Observation:
    text, columns = observation.reading or "", [*names, *outputs]
    if observation.value is None:
        with contextlib.suppress(ExpressionError):  # a condition is a likelihood of 0 or 1
            text = parse_vector_expression(f"({text})", columns, outputs).text
    reads = parse_vector_expression(text, columns, outputs).used
    formula = None if reads & {*outputs} else parse_expression(text, names)
    return replace(observation, reading=text, reads=reads, formula=formula)


def _setting(name: str, value: float | list[float], stated: Inputs, path: KeyPath) -> tuple[float, ...]:
    if name not in stated.spans:
        raise SettingError(f"There is no input {quoted(name)}. {name_hint(name, stated.spans)}", *path)
    if name not in stated.groups and stated.ancestors.get(name):
        behind = ", ".join(sorted(stated.ancestors[name]))
        raise SettingError(f"{name} is a formula. Set what it reads ({behind}), or measure it.", *path)
    values, size = tuple(np.ravel(value).tolist()), len(stated.spans[name])
    if len(values) not in (1, size):
        raise SettingError(f"There are {len(values)} values, but {name} has {size}.", *path)
    return values


def _states(life: Life, stated: Inputs) -> dict[str, Table]:
    """Of each constant that differs between instants. Its usual values have all the weight."""
    medians, tables = stated.to_physical(np.zeros(stated.dimension)), {}
    for name in (name for name in stated.spans if name not in stated.groups):
        tested = life.values_set(name)
        usual = (
            {each or 0.0 for each in life.times}
            if name == life.time
            else {*medians[stated.spans[name]].tolist()}
        )
        if tested or name == life.time:
            values = np.array(sorted({*usual, *tested}), float)
            weights = np.where(np.isin(values, np.array([*usual], float)) | (name == life.time), 1, _TESTED)
            tables[name] = Table(tuple(values.tolist()), tuple((weights / weights.sum()).tolist()))
    return tables


def _opened(entries: Entries, life: Life, stated: Inputs) -> Entries:
    """With those constants as discrete inputs, and the constants computed from them as formulas."""
    opened = {
        name: entry.model_copy(update={"distribution": "formula"})
        if entry.distribution == "constant" and isinstance(entry.value, str)
        else entry
        for name, entry in entries.items()
    }
    for name, table in _states(life, stated).items():
        size = next(each.size for each in stated.variables if each.name == name)
        keys: dict[str, object] = {"distribution": "constant", "value": table.points[0]}
        if len(table.points) > 1:
            keys = {"distribution": "discrete", "values": table.points, "probabilities": table.probabilities}
        opened[name] = InputSettings.model_validate({**keys, "size": size})
    return opened


def _try(observation: Observation, instants: Instants, path: KeyPath) -> None:
    """On a plain sample of structures, before any run is paid for."""
    points = np.random.default_rng(0).standard_normal((_TRIED_LIVES, instants.dimension))
    setting: Setting = {**instants.usual, **observation.at}
    for name in observation.at:
        if not np.isfinite(
            instants.fix(points, {key: setting[key] for key in (*instants.usual, name)})
        ).all():
            raise SettingError(
                f"{name} can't be set to this: it lies outside the range that other inputs give it, or is no "
                f"shape that its field can take. Write {name} as a formula of a random input and a constant, "
                "and set the constant.",
                *path,
                "at",
                name,
            )
    if observation.formula:
        values = observation.formula(instants.to_physical(instants.fix(points, setting)))
        key = _key_of(observation)
        if np.isnan(values).mean() > 0.5 or (key == "likelihood" and (values < 0).any()):
            fault = "undefined" if np.isnan(values).any() else f"{values.min():.3g}"
            raise SettingError(
                f"For some values of the inputs this is {fault}, which it can't be.", *path, key
            )
        if np.ptp(values) == 0 and np.isfinite(values[0]) and key == "measured":
            fix = "Is the time or a load missing under 'at'?"
            raise SettingError(
                f"This is {values[0]:g} whatever the inputs, so it tells nothing. {fix}", *path, key
            )


def with_readings(criteria: Criteria, instants: Instants, returned: Sequence[str]) -> Criteria:
    """The outputs that observations read must be learned too."""
    life = instants.life
    if not life.readings:
        return criteria
    used = criteria.used.union(*(each.reads for each in life.observations if each.reads_outputs))
    outputs = tuple(name for name in returned if name in used or name in criteria.outputs)
    return Criteria(criteria.texts, tuple(instants.names), outputs, used, criteria.rule, life.readings)


def check_time_is_read(instants: Instants, read: Collection[str]) -> None:
    """`read` are the inputs that the model is given or that g reads."""
    life = instants.life
    names = instants.stated.with_all_read({*read}.union(*(each.reads for each in life.observations)))
    if life.time and life.time not in names and not names & life.fields.keys():
        raise SettingError(
            f"Nothing reads the time {life.time}: neither the model, nor g, nor a formula that they use. "
            "Use it there, or remove 'time' if only the renewed inputs change.",
            "service_life",
            "time",
        )
