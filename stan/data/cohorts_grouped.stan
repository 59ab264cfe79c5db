// The data of data/cohorts.stan, in the groups and the order that project_cohorts() takes.
array[7, n_years] vector[7 * n_cohorts] history = {initial_cd4, progression, mortality, art_mortality,
                                                   early_art_risk, other_mortality, other_mortality_on_art};
array[4, n_years] vector[7 * n_cohorts] movement = {migration_growth, untreated_entrants,
                                                    treated_entrants, arrival_cells};
array[4, n_years] vector[n_cohorts] adults = {population, population_15_49, risk_15_49, plhiv_15_49};
array[4, n_years] vector[7] eligibility = {eligible, relative_mortality, first_rule, second_rule};
array[5] vector[n_years] by_year = {first_part, dropout, undiagnosed_arrivals, diagnosed_arrivals,
                                    years_before_arrival * undiagnosed_arrivals};
array[6, 7 * n_cohorts] int cells = cell_labels(n_cohorts, n_cohorts %/% n_sexes);
array[9] int settings = {steps, progression_substeps, simpson, by_transmission, incidence_is_15_49,
                         first_diagnosed_year, has_care, art_lowers_untreated_mortality, dropouts_recover_cd4};
