"""From simulated case records, with delays and gaps, back to diagnoses and infections."""

import warnings

import numpy as np
import pandas as pd

import csvr_stan as cs
from common import QUIET, run_study, study_arguments
from individuals import POPULATION, Scenario, simulate_people

AS_OF = "2023-12-31"
_CD4 = np.array([1000, 500, 350, 250, 200, 100, 50, 0])


def line_list(people: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The records of those who are diagnosed from 2000 and reported by AS_OF."""
    rng, people = np.random.default_rng(seed), people.query("diagnosed >= 2000")
    size, stage = len(people), people["stage"].to_numpy()

    def dates(years: np.ndarray) -> pd.Series:
        first = pd.to_datetime(pd.Series(years // 1, dtype=int).astype(str))
        return first + pd.to_timedelta(np.floor(years % 1 * 365), "D")

    def sometimes(values: object, share: float) -> pd.Series:
        return pd.Series(values).where(rng.random(size) < share)

    time = people["diagnosed"].to_numpy() + rng.uniform(-1, 1, size) / 24
    is_female = rng.random(size) < 0.3
    records = pd.DataFrame(
        {
            "id": [f"simulated-{i}" for i in range(size)],
            "diagnosis_date": dates(time),
            "report_date": dates(time + rng.lognormal(np.log(0.15), 1.2, size).clip(max=30)),
            "birth_date": sometimes(dates(people["born"].to_numpy()), 0.95),
            "sex": sometimes(np.where(is_female, "F", "M"), 0.9),
            "transmission": sometimes(
                np.where(~is_female & (rng.random(size) < 0.7), "MSM", "HETERO"), 0.8
            ),
            "cd4": sometimes(rng.integers(_CD4[stage + 1], _CD4[stage]), 0.7),
            "cd4_date": dates(time + rng.exponential(0.08, size)),
        }
    )
    return records[records["report_date"] <= AS_OF]


def replicate(seed: int) -> pd.DataFrame:
    people = simulate_people(Scenario(size=3), seed)[1]
    data = cs.read_cases(line_list(people, seed), as_of=AS_OF)
    last, true = data.totals().loc[2023], (people["diagnosed"] >= 2023).sum()
    row = {"reported": last["diagnoses"] / true}
    row["corrected"] = row["reported"] / (1 - last["diagnoses_undercount_pct"] / 100)
    infections = (people["infected"] // 1).value_counts().reindex(range(2000, 2024))
    rows = []
    for model in (cs.Csavr(data, population=POPULATION), cs.Backcalc(data)):
        fit = model.sample(seed=seed, **QUIET)
        ours = fit.estimates().query("indicator == 'infections'").set_index("year").loc[2000:]
        inside = infections.between(ours["lower"], ours["upper"])
        figures = {"covered": inside.mean(), "last five": inside.iloc[-5:].mean()}
        figures["bias"] = (ours["median"] / infections).mean() - 1
        rows.append({"model": model.name, "reliable": fit.reliable, **row, **figures})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.DataWarning)
    given = study_arguments(__doc__, 6).parse_args()
    table = run_study(replicate, {str(s): s for s in range(1, given.replicates + 1)}, given)
    print(table.round(3), table.groupby("model").mean().round(3), sep="\n\n")
