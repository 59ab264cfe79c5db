"""CSAVR with guideline ART as an ordinary differential equation, solved by SciPy.

It shares no code with the Stan program, and none of its splitting or exponential steps.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit, gammainc

FLOWS = ("infections", "diagnoses", "aids_deaths", "cd4", "waited")


def solve(d, incidence, log_z1, log_z2, epsilon, logit_testing=-np.inf):
    """``incidence`` is a function of time and the state (undiagnosed, diagnosed, treated, adults)."""
    k, out = d["n_cohorts"], []
    state = np.zeros((4, 7, k))  # undiagnosed, diagnosed, treated, time since infection
    for y in range(d["n_years"]):
        if d["new_cohort"][y]:
            aged = np.concatenate([np.zeros((4, 7, 1)), state[..., :-1]], axis=2)
            aged[..., -1] += state[..., -1]
            state = aged
        r = {
            n: np.reshape(v[y], (7, k))
            for n, v in d.items()
            if np.shape(v) == (d["n_years"], 7 * k)
        }
        ramp = gammainc(np.exp(log_z1), max(y + 1.5 - d["ramp_start"], 0))
        testing = expit(logit_testing)
        delta = ramp * np.exp(log_z2) * ((1 - testing) * r["mortality"] + testing * 0.03)
        other = np.minimum(3 * expit(epsilon) * d["relative_mortality"][y], 4)
        eta = (4 * d["eligible"][y] + (1 - d["eligible"][y]) * other)[:, None]
        eta = eta * (d["art_rule"][y * d["steps"]] > 0)
        adults = d["population"][y].sum()
        entry = r["initial_cd4"] * d["risk_share"][y]
        start = np.concatenate([state.ravel(), [adults - state[:3].sum()], np.zeros(len(FLOWS))])
        arguments = (incidence, r, delta, eta, entry, adults, d["cd4_value"])
        year = d["first_year"] + y
        path = solve_ivp(
            _slopes, (year, year + 1), start, t_eval=[year + 0.5, year + 1], args=arguments,
            rtol=1e-9, atol=1e-9,
        ).y  # fmt: skip
        middle, state = (path[: state.size, i].reshape(state.shape) for i in (0, 1))
        flows = dict(zip(FLOWS, path[-len(FLOWS) :, 1], strict=True))
        diagnoses = flows["diagnoses"] or np.nan
        out.append(
            {name: flows[name] for name in FLOWS[:3]}
            | {"plhiv": middle[:3].sum(), "undiagnosed": middle[0].sum(), "on_art": middle[2].sum()}
            | {"mean_cd4_at_diagnosis": flows["cd4"] / diagnoses}
            | {"time_to_diagnosis": flows["waited"] / diagnoses}
        )
    return {name: np.array([row[name] for row in out]) for name in out[0]}


def _slopes(t, x, incidence, r, delta, eta, entry, adults, cd4):
    u, d, a, w = x[: 4 * entry.size].reshape(4, *entry.shape)

    def progression(cells):
        flow = r["progression"] * cells
        return np.vstack([np.zeros_like(flow[:1]), flow[:-1]]) - flow

    new = incidence(t, u.sum(), d.sum(), a.sum(), adults) * x[4 * entry.size]
    dying, early = r["mortality"] + r["other_mortality"], r["early_art_risk"]
    du = new * entry + progression(u) - (dying + delta) * u
    dd = delta * u + progression(d) - (dying + eta) * d
    da = (1 - early) * eta * d - (r["art_mortality"] + r["other_mortality_on_art"]) * a
    dw = u + progression(w) - (dying + delta) * w
    deaths = (r["mortality"] * (u + d) + early * eta * d + r["art_mortality"] * a).sum()
    flows = [new, (delta * u).sum(), deaths, cd4 @ (delta * u).sum(axis=1), (delta * w).sum()]
    return np.concatenate([np.ravel([du, dd, da, dw]), [-new], flows])
