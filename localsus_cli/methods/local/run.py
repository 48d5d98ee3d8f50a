"""The three stages of `local`: descend, probe, and estimate with a correction."""

import math
import os
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.methods.contract import *
from localsus_cli.methods.local import selection
from localsus_cli.methods.local.correction import Correction, correct, draw_checks
from localsus_cli.methods.local.pool import Pool
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.sampling.intervals import log_interval
from localsus_cli.surrogates.learner import Learner

def run_local(limit_state, settings, generator, progress):
    d = limit_state.dimension
    learner = Learner(d); sampler = Sampler(generator, settings, d)
    def ev(points, purpose, typical):
        v = limit_state(points, purpose); learner.add(points, v, typical); return v
    def planned(pool):
        goal = settings.target_cov * min(0.8, 0.4 * max(1, limit_state.calls / 60) ** 0.3)
        return max(12, settings.batch_size, math.ceil(min(pool.doubt / goal, 1e4) ** 2))
    def log(tag, pool):
        if os.environ.get("LOG"):
            h = learner.candidates[learner.chosen]
            print(f"{tag:8}n={limit_state.calls} P={pool.probability:.3g} D={pool.doubt:.2f} wid={learner.surrogate.widening:.1f} c={learner.chosen}", h.scalars.numpy().round(1), np.sort((h.kernel.metric if h.kernel.metric.ndim==1 else h.kernel.metric.norm(dim=0)).numpy())[::-1][:3].round(2), flush=True)
    def refine(force):
        while True:
            pool = sampler.quick(learner.surrogate); log("refine", pool)
            n = limit_state.calls
            if n >= 900 + 0*d and not force or (not force and planned(pool) <= max(12, settings.batch_size, 0.3 * n)):
                return pool
            force = False
            b = max(settings.batch_size, 3, math.ceil(n * (0.1 if n < 100 else 0.15)))
            ev(selection.refinement(generator, pool, learner.surrogate, b), "refinement", True)
    ev(selection.first_design(generator, max(12, min(2 * d + 6, d + 20), settings.batch_size), d), "design", False)
    pool = refine(True)
    count = min(8 + 4 * d, 40)
    for i in range(3):
        pts = selection.probes(generator, pool, learner.surrogate, learner.points, max(count, settings.batch_size))
        if not len(pts): break
        m, s = learner.surrogate.predict(pts)
        v = limit_state(pts, "probes")
        t = learner.surrogate.warp(v)
        keep = (np.abs(t - m) < 3 * s) | (t < m / 2) | (d <= 3)
        if keep.any(): learner.add(pts[keep], v[keep], False)
        found = (v <= 0) & (m > 2 * s)
        if os.environ.get("LOG"): print("probe", keep.sum(), (v<=0).sum(), found.sum())
        pool = refine(False)
        if not found.any(): break
        count = max(8, count // 2)
    while True:
        budget = 3700
        m = min(planned(pool), budget - limit_state.calls)
        full = sampler.precise(learner.surrogate, pool, settings.target_cov * (0.25 if sampler.by_mixture else 0.4), m)
        log("final", full)
        m = min(planned(full), budget - limit_state.calls)
        rows = draw_checks(generator, full, m)
        v = limit_state(full.points[rows], "correction")
        z = np.abs(learner.surrogate.warp(v) - full.mean[rows]) / full.deviation[rows]
        c = correct(full, rows, v, max(1, np.quantile(z, 0.8, method="lower") / 1.28))
        if os.environ.get("LOG"): print("corr", m, c.pf, c.cov)
        if c.cov <= settings.target_cov or limit_state.calls > budget - 300: break
        u = np.unique(rows, return_index=True)[1]
        learner.add(full.points[rows[u]], v[u], True)
        pool = refine(False)
    return Estimate("ok", c.pf, log_interval(c.pf, c.cov, max(m - 1, 8)), c.cov, [])
