// A country for functions/cohort_model.stan. Rates are per year, and constant within a year.
int<lower=0, upper=1> simpson; // the printed integrals of (10) and (11)

// Birth cohorts, youngest first and men before women. See functions/cohorts.stan for cells.
int<lower=1, upper=2> n_sexes;
int<lower=n_sexes> n_cohorts;
array[n_years] int<lower=0, upper=1> new_cohort; // all move up a place, and the two oldest merge
array[n_years] vector<lower=0>[n_cohorts] population;
array[n_years] vector<lower=0>[n_cohorts] risk_share; // of new infections
int<lower=0, upper=1> incidence_is_15_49; // otherwise it is among all adults
array[n_years] vector<lower=0>[n_cohorts] population_15_49, risk_15_49, plhiv_15_49; // shares

// Natural history
array[n_years] vector<lower=0>[7 * n_cohorts] initial_cd4, progression, mortality;
array[n_years] vector<lower=0>[7 * n_cohorts] art_mortality; // after the first year on ART
array[n_years] vector<lower=0>[7 * n_cohorts] early_art_risk; // the first year's excess
array[n_years] vector<lower=0>[7 * n_cohorts] other_mortality, other_mortality_on_art;
int<lower=1> progression_substeps;
int<lower=0, upper=1> art_lowers_untreated_mortality;
vector<lower=0>[7] cd4_value;

// People with HIV who come and go
array[n_years] vector<lower=0>[7 * n_cohorts] migration_growth; // in a step
array[n_years] vector<lower=0>[7 * n_cohorts] untreated_entrants, treated_entrants; // turning 15
array[n_years] vector<lower=0>[7 * n_cohorts] arrival_cells; // shares
vector<lower=0>[n_years] undiagnosed_arrivals, diagnosed_arrivals;
real<lower=0> years_before_arrival; // since infection
int<lower=0, upper=1> arrivals_in_diagnoses; // reported diagnoses include diagnosed arrivals

// ART; see functions/art.stan
array[n_years * steps] int<lower=NO_ART(), upper=HOLDING_COVERAGE()> art_rule;
int<lower=0, upper=n_years * steps> n_before_reports; // steps whose count shrinks with the epidemic
vector<lower=0>[n_years * steps] art_target;
array[n_years] vector<lower=0, upper=1>[7] eligible;
array[n_years] vector<lower=0>[7] relative_mortality, first_rule, second_rule;
vector<lower=0, upper=1>[n_years] first_part;
vector<lower=0>[n_years] dropout;
int<lower=0, upper=1> dropouts_recover_cd4;

int<lower=1, upper=n_years> ramp_start; // the first year with diagnoses
int<lower=1, upper=ramp_start> first_diagnosed_year; // entrants and arrivals may be so before it
int<lower=0, upper=1> has_care; // AIDS mortality of the diagnosed may differ from the tables'
int<lower=0, upper=1> by_transmission; // the curve is a rate of transmission, not a hazard
