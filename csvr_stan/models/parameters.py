"""A model's named parameters and their priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from csvr_stan.errors import InputError, unknown
from csvr_stan.priors import Fixed, Prior, PriorLike, as_prior


@dataclass(frozen=True)
class Parameter:
    """In Stan: the value ``name``, the parameter ``name_raw`` and the data ``prior_name``."""

    name: str
    prior: Prior
    meaning: str
    size: int = 1  # elements that share the prior
    positive: bool = False
    skew: int = 0  # 1 or -1 for a logarithm x whose posterior is nearer normal in exp(skew x)


class PriorTable(Mapping[str, Prior]):
    """The priors in use, by name. Prints as a table."""

    def __init__(
        self, defaults: Sequence[Parameter], given: Mapping[str, PriorLike] | None = None
    ) -> None:
        self.parameters = {parameter.name: parameter for parameter in defaults}
        if not isinstance(given, Mapping | None):
            raise InputError(f"priors must map names to priors, not {given!r}")
        problems: list[str] = []
        for name, prior in (given or {}).items():
            try:
                self._set(name, prior)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)

    def _set(self, name: str, given: PriorLike) -> None:
        if name not in self.parameters:
            raise InputError(f"with these options and data, {unknown('prior', name, self)}")
        prior = as_prior(given, name)
        if self.parameters[name].positive:
            require_positive(prior, name)
        self.parameters[name] = replace(self.parameters[name], prior=prior)

    def __getitem__(self, name: str) -> Prior:
        return self.parameters[name].prior

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    def free(self) -> list[Parameter]:
        return [p for p in self.parameters.values() if not isinstance(p.prior, Fixed)]

    def to_frame(self) -> pd.DataFrame:
        rows = [(p.name, repr(p.prior), p.meaning) for p in self.parameters.values()]
        return pd.DataFrame(rows, columns=["parameter", "prior", "meaning"]).set_index("parameter")

    def __repr__(self) -> str:
        rows = [("parameter", "prior", "meaning"), *self.to_frame().itertuples()]
        first, second = (max(len(row[i]) for row in rows) for i in range(2))
        return "\n".join(f"{a:{first}}  {b:{second}}  {c}" for a, b, c in rows)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def require_positive(prior: Prior, name: str) -> None:
    if prior.quantile(np.array(1e-4)) <= 0:
        raise InputError(f"{name} must be above zero, but {prior!r} allows less")
