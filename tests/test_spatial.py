"""The spatial model: dynamics against a NumPy twin, likelihoods against SciPy, and recovery."""

import numpy as np
import pandas as pd
import pytest
import tmb_twin
from helpers import QUIET, assert_same_density, gradient_error, one, target_of
from scipy import stats
from scipy.special import expit

import csvr_stan as cs
import simulated_map
from csvr_stan.engines.embedded import EmbeddedTarget

YEARS = {"start_year": 2000, "end_year": 2019}
VARIANTS = [
    {},
    {"preset": "paper", "zeta": "mortality", "attendance_by_distance": True},
    {"start_year": 2007, "natural_history": {"entry": [0.6, 0.3, 0.1, 0], "false_recent": 0.01}},
]


def small(without=(), **options):
    tables = {k: v for k, v in simulated_map.design(3, 2, 1).items() if k not in without}
    return cs.Spatial(tables, **YEARS | options)


def near_start(model, target, count):
    rng = np.random.default_rng(1)
    return model.description.starting_points(target.layout, 1)[0] + 0.1 * rng.standard_normal(
        (count, target.size)
    )


def twin(d, v):
    """(19)-(27) of Wolock et al. 2019, one region and stage at a time, with explicit susceptibles."""
    regions, h = d["n_regions"], 1 / d["steps"]
    w = np.zeros((regions, regions))
    np.add.at(
        w,
        (np.arange(len(d["mixing_source"])) % regions, d["mixing_source"] - 1),
        d["mixing_weight"],
    )

    def log_rate(name, mean):
        regional = v[f"{name}_raw"].reshape(-1, regions).T @ d[f"{name}_regional_basis"]
        level = v.get(f"{name}_level_raw", np.zeros(regions))[:, None]
        return mean + d[f"{name}_national_basis"] @ v[f"{name}_national_raw"] + level + regional

    kappa, alpha = (
        np.exp(log_rate("kappa", v["log_kappa"])),
        np.exp(log_rate("art", v["log_initiation"])),
    )
    plhiv = expit(v["initial_prevalence"] + v["prevalence_raw"]) * d["population"][0]
    covered = expit(v["initial_coverage"] + v["coverage_raw"]) if d["starts_with_art"] else 0
    i, a = (
        np.outer(plhiv * (1 - covered), d["initial_untreated"]),
        np.outer(plhiv * covered, d["initial_treated"]),
    )
    rows = []
    for t, n in enumerate(d["population"][:-1]):
        y = t // d["steps"]
        force = kappa[:, t] * (w @ ((i + (1 - d["art_protection"]) * a) @ d["infectiousness"] / n))
        new = (n - i.sum(axis=1) - a.sum(axis=1)) * (1 - np.exp(-h * force))
        rows.append([new, (i + a).sum(axis=1), a.sum(axis=1)])
        down = i * np.append(d["progression"], 0)
        slope = (
            np.roll(down, 1, axis=1)
            - down
            + d["dropout"] * a
            - (d["other_exits"][y] + d["mortality"]) * i
        )
        i = i + h * slope + np.outer(new, d["entry"])
        a = a - h * (d["other_exits"][y] + d["art_mortality"] + d["dropout"]) * a
        starting = (
            i
            * (1 - np.exp(-h * np.outer(alpha[:, y], d["zeta"][y])))
            * (y + 1 >= d["first_art_year"])
        )
        i, a = i - starting, a + starting
    return np.array(rows).transpose(1, 2, 0)  # infections, PLHIV, on ART; by region and step


def test_a_large_map_mixes_by_sparse_sums_and_matches_the_twin():
    model = cs.Spatial(simulated_map.design(32, 1, 1), **YEARS)
    target, d = target_of(model), model.stan_data
    assert d["n_regions"] > 10 * d["n_slots"]  # not a small_map in stan/spatial.stan
    v = {name: x[0] for name, x in target.generate(near_start(model, target, 1), 1).items()}
    new = twin(d, v)[0]
    np.testing.assert_allclose(v["infections"][1:], new.reshape(32, -1, 4).sum(axis=2), rtol=1e-10)


@pytest.mark.parametrize("options", VARIANTS)
def test_dynamics_match_the_numpy_twin(options):
    model = small(**options)
    target, d = target_of(model), model.stan_data
    v = {name: x[0] for name, x in target.generate(near_start(model, target, 1), 1).items()}
    new, plhiv, treated = twin(d, v)
    np.testing.assert_allclose(v["infections"][1:], new.reshape(6, -1, 4).sum(axis=2), rtol=1e-10)
    np.testing.assert_allclose(v["plhiv"][1:], plhiv[:, 2::4], rtol=1e-10)
    np.testing.assert_allclose(v["on_art"][1:], treated[:, 2::4], rtol=1e-10)

    # (9) and (10): the middle row of the grid is within two borders of all, the corners are not.
    m = np.exp(d["log_m_centre"] + v["attendance_raw"])
    odds = np.zeros((6, 6))
    odds[d["origin"] - 1, d["destination"] - 1] = d["away"] * m[d["destination"] - 1] + d["home"]
    assert odds[1, 4] == 0 and (odds[2] > 0).all() and (np.diag(odds) == 1).all()
    attending = (odds / odds.sum(axis=1, keepdims=True)).T @ treated
    np.testing.assert_allclose(v["art_attending"][1:], attending[:, 2::4], rtol=1e-9, atol=1e-8)
    at = (2012 - model.options["start_year"]) * 4  # the first counts, of 31 December 2011
    mu = attending[:, at] * (1 + np.exp(v["log_older"]) * d["art_older"][:6]) + 1e-3
    variance = (
        mu
        + np.exp(v["log_omega"]) * mu
        + (np.exp(v["log_theta"]) + d["art_noise_floor"] ** 2) * mu**2
    )
    expected = stats.nbinom.logpmf(1000, mu**2 / (variance - mu), mu / variance)
    np.testing.assert_allclose(v["art_log_lik"][:6], expected, rtol=1e-8)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_surveys_match_scipy(preset):
    model = small(("anc", "art"), preset=preset)
    target, d = target_of(model), model.stan_data
    v = {name: x[0] for name, x in target.generate(near_start(model, target, 1), 1).items()}
    new, plhiv, treated = (x[:, 16 * 4 + 2] for x in twin(d, v))
    rows = {s.name: s.rows.query("year == 2016").index for s in model.description.streams}
    rho = plhiv / d["population"][16 * 4 + 2]
    incidence = 4 * new / (d["population"][16 * 4 + 2] - plhiv)
    np.testing.assert_allclose(v["survey_expected"][rows["art_coverage"]], treated / plhiv)
    np.testing.assert_allclose(
        v["survey_expected"][rows["recency"]], incidence * (1 - rho) * 130 / 365 / rho
    )
    size = 300 / np.exp(v["log_clustering"])
    law = (
        stats.binom(300, rho)
        if preset == "paper"
        else stats.betabinom(300, size * rho, size * (1 - rho))
    )
    np.testing.assert_allclose(v["survey_log_lik"][rows["prevalence"]], law.logpmf(30), rtol=1e-8)


def test_the_papers_two_priors_are_normalised():
    model = small(preset="paper")
    priors_alone = model.stan_code.replace("if (n_surveys > 0) { //", "if (0) { //")
    priors_alone = priors_alone.replace("n_anc > 0) { //", "0) { //").replace(
        "n_art > 0) { //", "0) { //"
    )
    target = EmbeddedTarget(priors_alone, model.stan_data)
    point, terms = near_start(model, target, 1)[0], model.stan_data["n_kappa_regional"]
    differences = np.diff(np.eye(terms), axis=0)

    def both(sigma):
        point[target.layout["sigma_kappa_raw"]] = np.log(sigma)
        law = stats.multivariate_normal(
            cov=np.linalg.inv(np.eye(terms) / sigma**2 + differences.T @ differences)
        )
        effects = point[target.layout["kappa_raw"]].reshape(terms, 6).T
        return target.log_density(point)[0], law.logpdf(effects).sum() + stats.halfnorm.logpdf(
            sigma
        ) + np.log(sigma)

    ours, theirs = np.subtract(both(0.3), both(2.0))
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("without", [(), ("surveys",), ("anc",), ("art",), ("edges",)])
def test_gradients(options, without):
    model = small(without, **options)
    target = target_of(model)
    assert gradient_error(target, near_start(model, target, 1)[0]) < 1e-5


def test_groups_are_added_up_draw_by_draw():
    tables = simulated_map.design(3, 2, 1)
    districts = tables["population"]["area_id"].unique()
    tables["zones"] = pd.DataFrame(
        {
            "area_id": ["land", "north", "south", *districts],
            "parent": [None, "land", "land", *["north"] * 2, *["south"] * 4],
        }
    )
    tables["surveys"] = pd.DataFrame(
        {
            "area_id": ["land", "south", "land"],
            "year": [2010, 2010, 2015],
            "indicator": "prevalence",
            "positive": 50,
            "tested": 500,
        }
    )
    model = cs.Spatial(tables, **YEARS)
    draws = model.simulate(draws=5).prior
    assert list(draws["area_id"].values[:3]) == ["all", "north", "south"]
    np.testing.assert_allclose(
        draws["plhiv"].sel(area_id="south"),
        draws["plhiv"].sel(area_id=districts[2:]).sum("area_id"),
    )
    np.testing.assert_allclose(
        draws["art_attending"].sel(area_id="all"), draws["on_art"].sel(area_id="all"), atol=1e-6
    )
    np.testing.assert_allclose(draws["attendance"].groupby("origin").sum(), 1)
    fit = model.optimize(**QUIET)
    rows = fit.observations().query("stream == 'prevalence'")
    assert rows[["area_id", "year"]].values.tolist() == [["south", 2010], ["all", 2015]]
    assert rows["expected"].iloc[0] == pytest.approx(
        float(one(fit)["prevalence"].sel(area_id="south", year=2010))
    )
    coarse = cs.Spatial(tables, level=1, **YEARS).stan_data
    assert coarse["n_regions"] == 2 and coarse["art_count"][:2].tolist() == [2000, 4000]


def test_a_single_region_fits():
    tables, _ = simulated_map.simulate(2, 1, 1)
    alone = [t[t["area_id"] == "d00_00"] for name, t in tables.items() if name != "edges"]
    fit = cs.Spatial(alone, **YEARS).laplace(draws=100, **QUIET)
    assert fit.converged and any("only region" in notice for notice in fit.notices)
    assert all(fit.plot(kind).axes for kind in fit.plots)


@pytest.fixture(scope="module")
def simulated():
    tables, simulation = simulated_map.simulate(4, 3, 2)
    model = cs.Spatial(tables, **simulated_map.YEARS)
    return model, simulation, model.laplace(**QUIET)


def test_true_incidence_is_inside_the_band(simulated):
    _, simulation, fit = simulated
    assert fit.converged and simulated_map.coverage(fit, simulation) >= 0.85
    assert 0.25 < fit.posterior["sigma_prevalence"].median() < 1


def test_laplace_agrees_with_nuts(simulated):
    model, _, laplace = simulated
    with pytest.warns(UserWarning, match="did not converge"):  # a short run: enough for medians
        nuts = model.sample(draws=100, target_accept=0.85, **QUIET)
    ours, gold = (np.log(fit.posterior["incidence"]) for fit in (laplace, nuts))
    over = ["chain", "draw"]
    assert (np.abs(ours.median(over) - gold.median(over)) / gold.std(over)).quantile(0.9) < 0.35
    assert (ours.std(over) / gold.std(over)).median() == pytest.approx(1, abs=0.15)


def test_the_engines_agree(cmdstan, simulated):
    model, _, ours = simulated
    assert_same_density(model, near_start(model, target_of(model), 5))
    theirs = model.laplace(engine="cmdstan", progress=False)
    medians = [fit.posterior["incidence"].median(["chain", "draw"]) for fit in (ours, theirs)]
    np.testing.assert_allclose(*medians, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", VARIANTS)
def test_the_tmb_version_has_the_same_density(malawi, options):
    if not tmb_twin.is_available():
        pytest.skip("needs R with TMB and jsonlite")
    model = cs.Spatial(malawi, **{"last_data_year": 2018} | YEARS | options)
    target = target_of(model)
    points = near_start(model, target, 4)
    (ours, gradient), theirs = target.evaluate(points), tmb_twin.run(model, "evaluate", points)
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs["log_density"]), rtol=0, atol=1e-6)
    np.testing.assert_allclose(gradient, theirs["gradient"], rtol=0, atol=1e-6)
