"""The columns of a surveillance table, with their usual names in four languages."""

from csvr_stan.io.columns import YEAR_NAMES, Column, simplified

COUNTS = (
    "diagnoses",
    "aids_deaths",
    "plhiv",
    "on_art",
    "hiv_diagnoses",
    "aids_diagnoses",
    "postmortem_diagnoses",
    "aids_cases",
)
ARRIVALS = ("arrivals_undiagnosed", "arrivals_diagnosed")
CD4_BANDS = ("cd4_500_plus", "cd4_350_499", "cd4_200_349", "cd4_under_200")

_SEX_NAMES = {
    "male": "male|males|m|men|man|hombre|hombres|masculino|homme|hommes|masculin|h|homem|homens",
    "female": "female|females|f|women|woman|w|mujer|mujeres|femenino|femme|femmes|féminin|mulher"
    "|mulheres|feminino",
    "both": "both|both sexes|all|total|male+female|ambos|ambos sexos|todos|tous|ensemble",
}
SEX = Column(
    "sex",
    "text",
    ("gender", "sexo", "sexe"),
    choices={simplified(n): sex for sex, names in _SEX_NAMES.items() for n in names.split("|")},
)
YEAR = Column("year", "year", YEAR_NAMES, key=True)
AGE_GROUP = Column(
    "age_group",
    "text",
    ("age", "ages", "edad", "grupo de edad", "groupe d'âge", "idade", "faixa etária"),
)

_ALIASES = {
    "diagnoses": "diagnosis|new diagnoses|new hiv diagnoses|cases|new cases|hiv cases"
    "|new hiv cases|reported cases|diagnósticos|nuevos diagnósticos|diagnósticos nuevos|casos"
    "|casos nuevos|nuevos casos|diagnostics|nouveaux diagnostics|cas|nouveaux cas"
    "|novos diagnósticos|novos casos|casos novos",
    "aids_deaths": "deaths|aids-related deaths|hiv deaths|hiv-related deaths|muertes|defunciones"
    "|muertes por sida|muertes sida|defunciones por sida|defunciones sida|décès|décès sida"
    "|décès dus au sida|décès liés au sida|décès par sida|óbitos|óbitos por aids|óbitos aids"
    "|óbitos por sida|óbitos sida|mortes|mortes por aids|mortes por sida|mortes sida",
    "plhiv": "plwh|plwhiv|plwha|people living with hiv|pvvih|pvv|pvih|pvha|pvhiv|pvvs"
    "|personas que viven con vih|personas que viven con el vih|personas viviendo con vih"
    "|personas con vih|personnes vivant avec le vih|pessoas vivendo com hiv"
    "|pessoas que vivem com vih",
    "on_art": "art|people on art|on treatment|receiving art|en tar|tar|tarv|en tarv"
    "|personas en tar|en tratamiento|sous tar|sous tarv|sous arv|sous traitement|em tarv"
    "|em tratamento",
    "hiv_diagnoses": "hiv diagnoses without aids|non-aids diagnoses|diagnósticos vih"
    "|diagnostics vih|diagnósticos hiv",
    "aids_diagnoses": "aids at diagnosis|diagnósticos sida|diagnostics sida|diagnósticos aids",
    "postmortem_diagnoses": "postmortem|diagnósticos post mortem|diagnostics post mortem",
    "aids_cases": "all aids diagnoses|casos de sida|cas de sida|casos de aids",
    "mean_cd4": "mean cd4 at diagnosis|average cd4|cd4 mean|cd4 medio|cd4 promedio|media cd4"
    "|cd4 moyen|moyenne cd4",
    "cd4_n": "n cd4|cd4 tests|with cd4|con cd4|avec cd4|com cd4",
    "population": "pop|adult population|adults|población|población adulta|population adulte"
    "|população|população adulta",
    "arrivals_undiagnosed": "undiagnosed arrivals|undiagnosed migrants",
    "arrivals_diagnosed": "diagnosed arrivals|diagnosed migrants|previous positives",
    "art_coverage_pct": "cobertura tar pct|couverture tar pct|cobertura tarv pct",
    "cd4_500_plus": "cd4 >=500|cd4 ge 500|cd4 gte 500|cd4 gt 500|cd4 over 500|cd4_500|hiv_cd4_1",
    "cd4_350_499": "cd4 350-500|hiv_cd4_2",
    "cd4_200_349": "cd4 200-350|hiv_cd4_3",
    "cd4_under_200": "cd4 0-199|cd4 0-200|cd4 lt 200|cd4 below 200|hiv_cd4_4",
}


def aliases(name: str) -> tuple[str, ...]:
    return tuple(_ALIASES[name].split("|"))


def _undercount(stream: str) -> Column:
    words = ("undercount pct", "undercount", "subregistro pct", "sous-déclaration pct")
    names = (stream, *aliases(stream))
    return Column(
        f"{stream}_undercount_pct", "percent", (*(f"{n} {w}" for n in names for w in words),)
    )


SURVEILLANCE_COLUMNS = (
    YEAR,
    *(
        Column(name, "count", aliases(name), percent_column="art_coverage_pct" * (name == "on_art"))
        for name in (*COUNTS, "mean_cd4", "cd4_n", "population", *CD4_BANDS, *ARRIVALS)
    ),
    SEX,
    AGE_GROUP,
    Column("art_coverage_pct", "percent", aliases("art_coverage_pct")),
    *map(_undercount, COUNTS),
)
