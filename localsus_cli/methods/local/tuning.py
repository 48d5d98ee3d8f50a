"""The constants of `local`, each with its reason. There is one set for all problems."""

from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    # The descent and the correction
    refinement_candidates: int = 300  # of the pool, for a round; the choice costs their square
    largest_greedy_batch: int = 160  # the choice costs the cube of the batch, and matters less as it grows
    fruitless_calls: int = 24  # spent on a failure that is only a faint doubt of the surrogate's
    fewest_checks: int = 8  # fewer could not show that a surrogate is wrongly sure
    fewest_follow_up_checks: int = 6  # of a surrogate that an earlier question has already tested
    prior_misses: float = 3.0  # the forecast stands until the checks hold more evidence than this
    most_passes: int = 8  # if so many miss the target, model calls are not what is lacking
    fair_doubt: float = 0.75  # under this, refinement alone soon settles a surrogate
    poor_doubt: float = 1.5  # beyond this the surrogate mistakes about as much as it gets right
    enough_true_failures: int = 30  # to describe failure without a poor surrogate
    subset_variance_per_level: float = 32.0  # N · CoV² of one level at p0 = 0.1, with the usual correlation

    # The pool
    defensive_share: float = 0.2  # of the checks lie near the boundary, whatever the surrogate's doubt
    few_points: int = 12  # doubt that rests on fewer is too noisy to draw by
    most_directions: int = 10  # in more, the mixture's weights grow too uneven
    thin_step_size: float = 0.1  # of the last level's chains; beyond a plane they keep 0.2 or more
    gradient_points: int = 64  # several for each direction that they must show
    centres: int = 32  # of the mixture; enough for a mode of a tenth of P_F to get some
    quick_mixture_samples: int = 4000  # they give P_F to about 5%, which is enough to steer by
    mixture_samples: int = 12_000  # of a replicate; two then usually meet the default target_cov
    subset_samples: int = 4000  # per level of a replicate; fewer leave too few families
    kept_points: int = 3000  # of a replicate, which bounds the memory
    kept_values: int = 3_000_000  # of a replicate, in very many dimensions
    level_values: int = 8_000_000  # the same for one level of it
    most_replicates: int = 25  # at the default target_cov; it bounds the method's own time
    points_per_check: int = 6  # so that the pool's own noise adds little to a correction's

    # Probes
    probing_rounds: int = 4  # each may find one more mode
    far_probes_from_dimension: int = 4  # from here on, probes lie far beyond any point that matters
    doubt_beyond_probing: float = 4.0  # a surrogate so unsure can't be surprised
    missable_share: float = 0.05  # of P_F: probes reach out to where a mode could still hold this much
    probe_candidates: int = 600  # the choice costs these times the planes
    planes: int = 2000  # the share of them that is passed is then known to 1%
    mirrors: int = 2  # the far side of a known mode is where a second one most often hides
    bisections: int = 5  # a surrogate bridges a jump smoothly, and is then sure of its place
    clearance: float = 0.35  # of g at the medians; a probe with less lies on the flank of a known mode
    teaching_from_size: int = 30  # from here on the first design is dear enough for probes to share it
    spare_runs: int = 14  # beyond one per input, so that a fit can tell a plane when it sees one

    # Hollows, in few inputs
    dip_rounds: int = 6  # each about halves the distance to the bottom
    dips: int = 2  # in a round: the surrogate's bottom, and the most open point
    hollow_candidates: int = 1500  # some tenths of a deviation apart, in three inputs
    ridge: float = 1.02  # times the hollow's own height; a surrogate smooths a ridge too
    steep_quantile: float = 0.95  # of the slopes; the very steepest are often artefacts of the fit
    steeper: float = 2.0  # than the surrogate, which is smoother than the model

    # Following a surprise
    well_safe: float = 0.2  # in warped g, whose spread over the design is one; a miss by less is no new mode
    offspring_step_size: float = 0.55  # round a mode's likely point, about three in ten such offspring fail
    generations: int = 7  # they shrink a probe's distance to under a third
    deep_share: float = 0.45  # while more offspring fail, the walk is far beyond the likely point
    calm_generations: int = 2  # in a row without a surprise, after which a mode counts as learned
    foreseen_mistakes: float = 0.05  # with no more than this share, the surrogate already knows the mode
    branch_designs: int = 4  # first designs' worth of runs in a hidden mode, by which its directions show
    branch_mistakes: float = 0.15  # of a generation; with more, its process may be wrongly sure of a pocket
    unchanged: float = 0.1  # a smaller move of the estimate is within the noise of a quick pool
    traced_doubt: float = 0.4  # a traced mode can be learned askew; measured on steep planes
    traced_from_size: int = 10  # in fewer inputs it is not
    partly_learned_from_size: int = 30  # from here on the walk ends far out
    partly_learned: float = 2.0  # on the upper bound; such estimates were half the truth

    # Earlier runs
    most_learned: int = 400  # of each kind, besides two per input; more would only slow every prediction
    most_mistaken: int = 100  # of the rest, those that the surrogate puts on the wrong side
    telling_share: float = 0.25  # of P_F: they must see a mode of this size as surely as fresh probes would
    slack: float = 0.02  # of the planes; the last few would cost a probe each
    widest_gap: float = 1.1  # of the usual distance between fresh probes
    most_known: int = 3000  # the outermost pass nearly all the planes that any do
    most_owed: float = 0.7  # if they spare fewer of the probes, they were none, and all are made

    # Simpler coordinates
    fewest_alike: int = 4  # inputs; the creases among fewer are soon learned
    first_gradients: int = 6  # enough to show three directions
    second_gradients: int = 24  # enough to show the most that a subspace may have
    gradient_steps: int = 3  # two must disagree, since one may cross a kink
    gradient_step_size: float = 0.3  # beyond a solver's noise, and short for the trapezoid rule
    gradient_tolerance: float = 0.1  # of the change that such a step typically makes

    # With no failure in sight
    lowest_rounds: int = 4  # to visit the lowest g of the surrogate
    lowest_points: int = 4  # in each of them
    search_samples: int = 300  # per level, when the model itself must lead the way to a first failure
    search_points_learned: int = 200  # of those; more would only slow the fit

    # Faulty models
    calls_after_fault: int = 130  # enough for a rough answer
    calls_before_noise: int = 15  # of refinement, before noise is suspected
    notable_noise: float = 1e-4  # of the variance of an output
    telling_difference: float = 0.01  # of the surrogate's deviation, between two runs of one point
    fewest_crashes: int = 5  # fewer could lie beyond failure by chance
    beyond_share: float = 0.8  # of the crashes must lie there

    # The region of crashes that count as safe
    crash_calls: int = 200  # it is a side figure, wanted to a factor of two
    crash_batch: int = 10  # a label teaches little, so rounds are wide
    fewest_crash_rounds: int = 4  # a surrogate of labels is sure too soon
    most_crash_rounds: int = 12  # what the calls allow beside the checks
    settled_crash_doubt: float = 0.4  # the checks can then do the rest
    crash_checks: int = 70  # they alone give the figure
    crash_depth_power: float = 1.6  # at 2 most checks lie just outside; at 1, over every decade
    negligible_crashes: float = 0.02  # of P_F


TUNING = Tuning()  # only an ablation or a test changes it
