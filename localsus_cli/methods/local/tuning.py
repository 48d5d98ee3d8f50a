"""The constants of `local`, each with its reason. There is one set for all problems."""

from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    # The descent and the correction
    refinement_candidates: int = 300  # of the pool, for a round; the choice costs their square
    trial_calls: int = 16  # of refinement, after which a surrogate has a record to be judged by
    fewest_checks: int = 8  # fewer could not show that a surrogate is wrongly sure
    fewest_follow_up_checks: int = 6  # of a surrogate that an earlier question has already tested
    most_passes: int = 8  # if so many miss the target, model calls are not what is lacking
    fair_doubt: float = 0.75  # under this, refinement alone soon settles a surrogate
    poor_doubt: float = 1.5  # beyond this the surrogate mistakes about as much as it gets right
    enough_true_failures: int = 30  # to describe failure without a poor surrogate
    subset_variance_per_level: float = 32.0  # N · CoV² of one level at p0 = 0.1, with the usual correlation

    # Sampling the surrogate
    samples: int = 4000  # of a mixture or a level; they give P_F to about 5%, and enough families
    centres: int = 32  # of the mixture; enough for a mode of a tenth of P_F to get some
    most_directions: int = 10  # in more, the mixture's weights grow too uneven
    thin_step_size: float = 0.1  # of the last level's chains; beyond a plane they keep 0.2 or more
    kept_points: int = 3000  # of a replicate, and enough that their own noise adds little to a correction's
    most_values: int = 3_000_000  # of those points together, which bounds the memory
    most_replicates: int = 25  # at the default target_cov; it bounds the method's own time

    # Probes
    probing_rounds: int = 4  # each may find one more mode
    far_probes_from_dimension: int = 4  # from here on, probes lie far beyond any point that matters
    missable_share: float = 0.05  # of P_F: probes reach out to where a mode could still hold this much
    candidates: int = 1200  # for probes, and planes for them to pass; the choice costs their square
    mirrors: int = 2  # the far side of a known mode is where a second one most often hides
    steeper: float = 2.0  # a hollow may be, than the steep parts of a surrogate, which rounds it off
    slow_calls: int = 12  # of refinement; a descent that needs more gains from the probes as design
    teaching_from_size: int = 30  # from here on the first design is dear enough for probes to share it
    spare_runs: int = 14  # beyond one per input, so that a fit can tell a plane when it sees one

    # Following a surprise
    step_size: float = 0.55  # of a walk; round a mode's likely point, about three in ten such moves fail
    generations: int = 7  # they shrink a probe's distance to under a third
    mistakes: float = 0.15  # of a generation; with more, the surrogate may be wrongly sure of a pocket
    branch_designs: int = 4  # first designs' worth of runs in a hidden mode, by which its directions show
    vague_from_size: int = 10  # from here on, a mode without a slope of its own was learned only in part
    unchanged: float = 0.1  # a smaller move of the estimate is within the noise of a quick pool

    # Earlier runs
    most_learned: int = 400  # of each kind, besides two per input; more would only slow every prediction
    telling_share: float = 0.25  # of P_F: they must see a mode of this size as surely as fresh probes would
    slack: float = 0.02  # of the planes; the last few would cost a probe each

    # Gradients
    first_gradients: int = 6  # enough to show three directions, and half of them are tested
    gradient_step_size: float = 0.3  # beyond a solver's noise, and short for the trapezoid rule
    gradient_tolerance: float = 0.1  # of the change that such a step typically makes

    # With no failure in sight
    lowest_points: int = 4  # in a round that visits the lowest g of the surrogate
    search_samples: int = 300  # per level, when the model itself must lead the way to a first failure

    # Faulty models
    calls_after_fault: int = 130  # enough for a rough answer
    notable_noise: float = (
        1e-4  # of the variance of an output, or of a prediction between two runs of a point
    )
    fewest_crashes: int = 5  # fewer could lie beyond failure by chance
    beyond_share: float = 0.8  # of the crashes must lie there

    # The region of crashes that count as safe
    crash_calls: int = 200  # it is a side figure, wanted to a factor of two
    crash_checks: int = 70  # they alone give the figure
    crash_depth_power: float = 1.6  # at 2 most checks lie just outside; at 1, over every decade


TUNING = Tuning()  # only an ablation or a test changes it
