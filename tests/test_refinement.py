"""Draws by way of a draft: the machinery on known densities, and CSAVR's two grids."""

import numpy as np
import pytest
from helpers import one, table, target_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from test_csavr_dynamics import DOUBLE

import csvr_stan as cs
from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.fitting import diagnostics
from csvr_stan.inference import nuts
from csvr_stan.inference.mode import polish
from csvr_stan.inference.progress import SILENT
from csvr_stan.inference.refinement import Refinement, efficiency, resampled
from csvr_stan.inference.target import Chains
from csvr_stan.io.vocabulary import CD4_BANDS
from csvr_stan.results import scores

# x[1] is the logarithm of a Gamma variable.
CODE = """data { real shape, width; } parameters { vector[2] x; }
model { target += shape * x[1] - exp(x[1]); x[2] ~ normal(0, width); }
generated quantities { real y = exp(x[1]); }"""


def through(shape, width):
    exact = EmbeddedTarget(CODE, {"shape": 4, "width": 1})
    draft = EmbeddedTarget(CODE, {"shape": shape, "width": width}, outputs=False)
    refinement = Refinement(draft, exact, np.random.default_rng(1))
    plan, mode = nuts.Plan(draws=3000), np.array([np.log(4), 0])
    return *nuts.sample(exact, mode, np.eye(2), plan, 1, bool, SILENT, refinement), refinement


@pytest.mark.parametrize("width, is_close", [(1.4, True), (10, False)])
def test_the_draws_are_the_exact_densitys_however_far_the_draft(width, is_close):
    chains, notes, refinement = through(2.5, width)
    assert stats.kstest(chains.variables["y"].ravel(), stats.gamma(4).cdf).statistic < 0.025
    assert chains.points[..., 1].std() == pytest.approx(1, abs=0.04)
    np.testing.assert_allclose(chains.variables["y"], np.exp(chains.points[..., 0]))
    assert bool(refinement.log_weights) == is_close
    assert any("too far" in note for note in notes) != is_close


def test_resampling_loses_no_divergence():
    chains, _, refinement = through(2.5, 1.4)
    chains.stats["diverging"][:, ::7] = 1
    assert refinement(chains).stats["diverging"].sum() == chains.stats["diverging"].sum()


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=50), st.integers(0, 99))
def test_resampling_keeps_the_order_and_each_draws_share(log_weights, seed):
    weights = np.exp(log_weights)
    kept = resampled(np.array(log_weights), np.random.default_rng(seed))
    assert (np.diff(kept) >= 0).all()
    counts = np.bincount(kept, minlength=len(weights))
    assert np.abs(counts - len(weights) * weights / weights.sum()).max() < 1 + 1e-9
    assert 1 / len(weights) - 1e-9 <= efficiency(np.array(log_weights)) <= 1 + 1e-9


def test_uneven_weights_fail_a_fit():
    uneven = np.arange(50.0)
    heavy_tailed = np.log(1000 + stats.pareto(0.8).ppf((np.arange(2000) + 0.5) / 2001))
    assert efficiency(heavy_tailed) > 0.5
    for weights in (uneven, heavy_tailed):
        checks = diagnostics.with_weights(
            diagnostics.Checks(True, []), efficiency(weights), weights
        )
        assert not checks.converged and "coarse grid" in checks.warnings[0]


def test_a_fit_reports_its_own_grid(example_fit):
    model = cs.Csavr(cs.datasets.example(), end_year=2026)
    assert example_fit.diagnostics["weight_efficiency"] > 0.8
    assert example_fit.inputs["stan_data"]["steps"] == model.stan_data["steps"] > 2


@pytest.mark.parametrize(
    "options",
    [{"knot_spacing": 2.6, "end_year": 2012}, {"curve": "rlogistic"}, {"preset": "paper"}],
)
def test_both_grids_have_the_same_parameters(options):
    data = table(diagnoses=100, sex="male", arrivals_diagnosed=5)
    model = cs.Csavr(data, population=5e6, **options)
    draft = EmbeddedTarget(
        model.stan_code, model.description.draft.coarsened(model.stan_data), outputs=False
    )
    assert draft.layout == target_of(model).layout


def test_the_correction_brings_the_coarse_density_to_the_fine_one():
    """Learnt at some points and judged at others, with counts, CD4 bands and mean CD4."""
    bands = {name: dict.fromkeys(range(2004, 2008), 25) for name in CD4_BANDS}
    means = dict.fromkeys(range(1998, 2002), 350)
    data = table(1995, 2008, diagnoses=400, aids_deaths=90, mean_cd4=means, **bands)
    model = cs.Csavr(data, population=5e6)
    exact, draft = EmbeddedTarget(model.stan_code, model.stan_data), model.description.draft
    mode = polish(exact, exact.log_density, model.description.starting_points(exact.layout, 1)[0])
    points = (
        mode.point + 0.1 * np.random.default_rng(1).normal(size=(300, exact.size)) @ mode.root.T
    )
    coarse = draft.matched(draft.coarsened(model.stan_data), None, None)
    plain = EmbeddedTarget(model.stan_code, coarse)
    closer = draft.corrected(coarse, *(t.generate(points[:200], 1) for t in (plain, exact)))
    before, after = (
        exact.values(points[200:]) - t.values(points[200:])
        for t in (plain, EmbeddedTarget(model.stan_code, closer))
    )
    assert np.abs(after).max() < 0.02 < 0.1 < np.abs(before).max()


def test_thinning_does_not_flatter_the_energy_check():
    rng = np.random.default_rng(1)
    energy = signal.lfilter([1], [1, -0.9], rng.normal(size=(4, 4000)))  # its E-BFMI is 0.2
    figures = dict.fromkeys(("diverging", "n_steps"), 0 * energy) | {"energy": energy}
    kept = Chains(energy[..., None], {}, figures).thinned(4)
    mixed = diagnostics.Mixing(diagnostics.Worst(1, "", 999, "", 999, ""), None)
    checks = diagnostics.of_nuts(mixed, kept.stats, 8)
    assert checks.figures["min_e_bfmi"] == pytest.approx(0.2, abs=0.04) and not checks.converged


def test_art_by_counts_is_close_to_a_fine_solution_when_it_drains_the_eligible():
    counts = {1996 + i: 2000.0 * (i + 1) for i in range(14)}
    data = table(1990, 2009, diagnoses=100, on_art=counts)

    def deaths(steps):
        options = {
            "steps_per_year": steps,
            "cohort_width": 15,
            "priors": {"diagnosis_trend": 0},
            "cd4_threshold": {1996: 200, 2003: 350},
        }
        model = cs.Csavr(data, population=5e6, curve="double_logistic", **options)
        result = one(
            model.simulate(DOUBLE | {"log_z2": 2.5, "logit_testing": 0, "drift": 0, "care": 0})
        )
        return result["aids_deaths"].sel(year=slice(1996, None)).values

    np.testing.assert_allclose(deaths(4), deaths(48), rtol=0.01)


@pytest.mark.parametrize("repeats", [60, 200])
def test_loo_survives_a_tail_of_repeated_draws(repeats):
    terms = np.sort(np.random.default_rng(1).normal(-3, 0.3, 1000))
    terms[20 * (repeats < 100) : repeats + 40] = terms[repeats + 40]
    (elpd,), (k,) = scores.loo(terms[:, None])
    assert elpd == pytest.approx(-np.log(np.mean(np.exp(-terms)))) and k > 0.7
