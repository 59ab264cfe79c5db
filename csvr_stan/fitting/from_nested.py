"""The way in for a model with many random effects: a nested Laplace approximation."""

from dataclasses import replace
from typing import Any

import numpy as np

from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.fitting import diagnostics
from csvr_stan.fitting.run import Run, Start
from csvr_stan.inference import nested
from csvr_stan.inference.laplace import single_chain
from csvr_stan.inference.refinement import OutputsLater
from csvr_stan.inference.target import Chains
from csvr_stan.models.description import UNSKEWED_CENTRE


def for_sampling(run: Run) -> tuple[Start, np.ndarray]:
    start, approximation = _approximation(run)
    assert run.model.hierarchy
    coordinates, point, slopes = run.model.hierarchy.for_nuts(start.local.layout, approximation)
    metric = approximation.metric(run.seed) * np.outer(slopes, slopes)
    return replace(Start.of(run.model.code, {**start.data, **coordinates}), point=point), metric


def refinement(run: Run, start: Start) -> OutputsLater | None:
    if start.target is not start.local:  # CmdStan's program always has its outputs
        return None
    bare = EmbeddedTarget(run.model.code, start.data, outputs=False)
    return OutputsLater(bare, start.local, np.random.default_rng([run.seed, 1]))


def optimum(run: Run, objective: int) -> tuple[Start, bool]:
    start, approximation = _on_engine(run)
    return start, approximation.converged


def laplace(run: Run, draws: int) -> tuple[Start, Chains, diagnostics.Checks]:
    start, approximation = _on_engine(run)
    with run.progress.stage("Drawing"):
        result = single_chain(start.target, approximation.draws(draws, run.seed), run.seed, {})
    return start, result, diagnostics.of_mode(approximation.converged)


def _approximation(run: Run) -> tuple[Start, nested.Approximation]:
    model = run.model
    assert model.hierarchy
    coordinates, bent = model.hierarchy.for_laplace()
    values: Any = model.starts(np.random.default_rng(run.seed))[0]
    centres = {name: values.get(name, model.priors[name].median) for name in model.skewed()}
    start = Start.of(model.code, {**model.data, **model.unskewed(coordinates, centres)})
    layout, places = start.local.layout, model.places(start.local.layout)
    scales = {name: places[name].start for name in model.free_variances()}
    blocks = [
        nested.Block(places[block], scales[scale], model.priors[scale].from_raw)
        for block, scale in model.hierarchy.blocks.items()
        if scale in scales and block not in bent
    ]
    where = np.array(list(scales.values()), int)
    problem = nested.Problem(start.local, where, blocks, model.hierarchy.colouring(layout))
    point = model.starting_points(layout, run.seed)[0]
    for name in centres:
        point[places[name]] = UNSKEWED_CENTRE
    return start, nested.approximate(problem, point, run.progress)


def _on_engine(run: Run) -> tuple[Start, nested.Approximation]:
    start, approximation = _approximation(run)
    if (start := start.on_engine(run)).target is not start.local:
        approximation = approximation.by(start.target)
    return replace(start, point=approximation.point), approximation
