"""One estimate from independent repeats: of P_F, and of each criterion."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median, stdev

from scipy.special import stdtrit

from localsus_cli.insights.figures import Z95
from localsus_cli.insights.findings import Entry, PooledCriterion, RepeatCriterion, RepeatFigure, RepeatReport

_MOST_ENTRIES = 10

Estimated = RepeatReport | RepeatCriterion | RepeatFigure


def average_estimates(runs: Sequence[Estimated]) -> tuple[float | None, list[float], float | None]:
    """Their `pf`, `ci95` and `cov` as one."""
    reached = [run for run in runs if run.pf is not None]
    if not reached:
        return None, [0.0, max(run.ci95[1] for run in runs)], None
    pf, (low, high), cov = _mean(reached)
    if len(reached) == len(runs):
        return pf, [low, high], cov
    # The others lie anywhere from zero to their bounds. Counting them as zero would flatter the design,
    # so only the interval's lower end does, and its upper end never falls below that of the rest.
    share = len(reached) / len(runs)
    bounds = [run.ci95[1] for run in runs if run.pf is None]
    low, high = share * low, max(high, share * high + (1 - share) * fmean(bounds))
    return pf, [low, high], max(cov or 0.0, (high - low) / (2 * Z95 * pf))


def _mean(runs: Sequence[Estimated]) -> tuple[float, list[float], float | None]:
    """The mean, with the wider of two intervals: from the repeats' own errors, and from their scatter.

    A few repeats may agree by chance, and many may show an error that none of them could see alone.
    """
    count, pfs = len(runs), [run.pf or 0.0 for run in runs]
    if count == 1:
        return pfs[0], list(runs[0].ci95), runs[0].cov
    pf = fmean(pfs)
    own = math.hypot(*((run.cov or 0.0) * each / pf for run, each in zip(runs, pfs, strict=True))) / count
    scatter = stdev(each / pf for each in pfs) / math.sqrt(count)
    # A repeat's own interval is wider than a normal one when its CoV is itself uncertain; that averages out.
    own_quantile = Z95 + max(0.0, median(map(_quantile, runs)) - Z95) / count
    # The repeats' own CoVs back up the scatter, which earns it two more degrees of freedom.
    width = math.exp(max(own_quantile * own, float(stdtrit(count + 1, 0.975)) * scatter))
    low, high = pf / width, min(1.0, pf * width)
    if scatter == own == 0:
        low, high = min(run.ci95[0] for run in runs), max(run.ci95[1] for run in runs)
    return pf, [low, high], max(own, scatter)


def _quantile(run: Estimated) -> float:
    return math.log(run.ci95[1] / run.pf) / run.cov if run.cov and run.pf else Z95


def pool_criteria(runs: Sequence[RepeatReport]) -> list[PooledCriterion]:
    """Records that list no criteria had one number, which is the criterion g."""
    listed = [run for run in runs if run.criteria]
    if len(listed) < len(runs) and all(len(run.criteria) == 1 for run in listed):
        pf, ci95, _ = average_estimates(runs)
        return [PooledCriterion(name="g", pf=pf, ci95=ci95, share=pf and 1.0, entries=None)]
    weights = [run.pf or 0.0 for run in listed]
    alone = len(listed[0].criteria) == 1
    by_name = [{criterion.name: criterion for criterion in run.criteria} for run in listed]
    return [_pool_criterion([each[name] for each in by_name], weights, alone) for name in by_name[0]]


def _pool_criterion(
    sightings: Sequence[RepeatCriterion], weights: Sequence[float], alone: bool
) -> PooledCriterion:
    """`weights` are the repeats' P_F, and `alone` says that there is no other criterion."""
    pf, ci95, _ = average_estimates(sightings)
    if not alone and 2 * sum(each.pf is None for each in sightings) > len(sightings):
        # The few repeats that could estimate it are those that happened to see too much of it.
        pf, ci95 = None, [0.0, ci95[1]]
    masses = [weight * (each.share or 0.0) for each, weight in zip(sightings, weights, strict=True)]
    return PooledCriterion(
        name=sightings[0].name,
        pf=pf,
        ci95=ci95,
        share=min(1.0, sum(masses) / sum(weights)) if any(weights) else None,
        entries=_pool_entries(sightings, masses),
    )


def _pool_entries(sightings: Sequence[RepeatCriterion], masses: Sequence[float]) -> list[Entry] | None:
    if all(each.entries is None for each in sightings):
        return None
    seen = [
        (each.entries, mass or 1e-300) for each, mass in zip(sightings, masses, strict=True) if each.entries
    ]
    shares: dict[int, float] = defaultdict(float)
    total = sum(mass for _, mass in seen)
    for entries, mass in seen:
        for entry in entries:
            shares[entry.index] += entry.share * (mass / total)
    leading = sorted(shares, key=lambda index: -shares[index])[:_MOST_ENTRIES]
    return [Entry(index=index, share=shares[index]) for index in leading]
