"""Minimises the prediction error: Levenberg-Marquardt on the Gaussian likelihood.

A step changes F by L C, and G and C freely. That reaches every nearby predictor, up to a change of
its states' basis, with a number of parameters that grows only linearly with the order.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyocp.identification.fitting.predictor import (
    MAX_RADIUS,
    Predictor,
    covariance,
    log_det,
    signals,
)
from polyocp.identification.fitting.records import REST_ROWS, Record, scored_rows
from polyocp.uncertainty.checks import Array

# A predictor that forgets slowly can fit the noise of a short log, and then never corrects its
# errors on new data. A time constant of this share of the rows costs as much as one residual.
_MEMORY = 1 / 100


def refine(
    predictor: Predictor, records: list[Record], iterations: int, enough: float
) -> tuple[Predictor, float]:
    """The better predictor, and −2 log-likelihood. Stops once a step gains less than `enough`."""
    rows, damping = scored_rows(records), 1e-4
    at_rest = any(record.rest is not None for record in records)
    rest_rows = rest_weight(predictor) if at_rest else 0

    def judged(predictor: Predictor) -> tuple[Array, float]:
        runs = (_weighted(record, rest_rows) for record in records)
        errors = np.vstack([predictor.run(run)[1] * weights[:, None] for run, weights in runs])
        noise = covariance(errors * np.sqrt(len(errors) / rows))
        return noise, rows * log_det(noise) + np.sum(_memory(predictor, rows)[0] ** 2)

    noise, misfit = judged(predictor)
    for iteration in range(iterations):
        if iteration in (2, 6) and (at_rest or any(record.missing.any() for record in records)):
            rest_rows = rest_weight(predictor) if at_rest else 0
            records = [predictor.filled(record) for record in records]
            noise, misfit = judged(predictor)
        curvature, slope = normal_equations(predictor, records, noise, rest_rows)
        memory, change = _memory(predictor, rows)
        curvature, slope = curvature + 1.5 * change.T @ change, slope - change.T @ memory
        scale = np.sqrt(np.diag(curvature).clip(0) + 1e-10 * np.diag(curvature).max() + 1e-300)
        values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
        along = vectors.T @ (slope / scale)
        while damping < 1e4:
            trial = moved(predictor, vectors @ (along / (np.abs(values) + damping)) / scale)
            if trial.radius < MAX_RADIUS and (verdict := judged(trial))[1] < misfit:
                break
            damping *= 8
        else:
            break
        gain = misfit - verdict[1]
        predictor, (noise, misfit), damping = trial, verdict, max(damping / 8, 1e-11)
        if gain < enough and iteration >= 3:
            break
    return predictor, misfit


def rest_weight(predictor: Predictor) -> float:
    """How many rows a reading at rest is worth.

    It fixes the steady level to within the noise's deviation. A row's prediction error does so
    only to within the noise's steady-state gain, which is far larger where the noise is slow.
    """
    responses = np.trace(predictor.responses(REST_ROWS), axis1=1, axis2=2).clip(-1e100, 1e100)
    return max(1.0, responses.sum() ** 2 / np.sum(responses**2))


def _weighted(record: Record, rest_rows: float) -> tuple[Record, Array]:
    """With a factor for each row's error. A rest before the record becomes its first row."""
    if record.rest is None:
        return record, record.scored.astype(float)
    u, y = np.hsplit(record.table(1), [record.u.shape[1]])
    return replace(record, u=u, y=y), np.append(np.sqrt(rest_rows), record.scored)


def _memory(predictor: Predictor, rows: int) -> tuple[Array, Array]:
    """A residual for each pole's time constant, and its derivative in the parameters."""
    modes, weight = predictor.modes, np.sqrt(predictor.modes.multiplicity) / (_MEMORY * rows)
    size = np.minimum(np.abs(modes.poles), MAX_RADIUS)
    residuals = weight * size**4 / (1 - size)
    steepness = weight * size**2 * (4 - 3 * size) / (1 - size) ** 2
    seen = predictor.C @ modes.vectors / modes.multiplicity
    pole_in_L = modes.inverse[:, :, None] * seen.T[:, None, :]
    in_L = ((steepness * modes.poles.conj())[:, None, None] * pole_in_L).real
    in_L_and_G = np.pad(in_L, [(0, 0), (0, 0), (0, predictor.G.shape[1])]).reshape(len(size), -1)
    return residuals, np.pad(in_L_and_G, [(0, 0), (0, predictor.C.size)])


def moved(predictor: Predictor, step: Array) -> Predictor:
    """`step` holds the rows of [L, ΔG], and then those of ΔC."""
    F, G, C = predictor.F, predictor.G, predictor.C
    L, change = np.hsplit(step[: -C.size].reshape(len(F), -1), [len(C)])
    return Predictor(F + L @ C, G + change, C + step[-C.size :].reshape(C.shape))


def normal_equations(
    predictor: Predictor, records: list[Record], noise: Array, rest_rows: float
) -> tuple[Array, Array]:
    """JᵀJ and Jᵀe for a step of `moved`. Some directions change nothing, so JᵀJ is singular."""
    modes, (ny, n) = predictor.modes, predictor.C.shape
    white = np.linalg.inv(np.linalg.cholesky(noise))
    count = len(modes.poles)
    # How mode m carries a push on state i to output o, at [(o, i), m].
    paths = ((white @ predictor.C @ modes.vectors)[:, None] * modes.inverse.T).reshape(-1, count)
    size = predictor.C.size + predictor.free_parameters
    products = np.zeros((size + 1, size + 1))
    for record, weights in (_weighted(record, rest_rows) for record in records):
        states, errors = predictor.run(record)
        drivers = np.hstack([states @ predictor.C.T, signals(record)]).T
        each = np.broadcast_to(drivers, (count, *drivers.shape))
        filtered = modes.each(each, None if record.rest is None else each[..., 0])
        pushed = paths.real @ filtered.real.reshape(count, -1)
        if np.iscomplexobj(filtered):
            pushed -= paths.imag @ filtered.imag.reshape(count, -1)
        read = (white[:, :, None, None] * states.T).reshape(ny, ny * n, -1)
        parts = [pushed.reshape(ny, -1, len(record)), read, (white @ errors.T)[:, None]]
        table = np.concatenate(parts, axis=1)
        table *= weights
        products += sum(block @ block.T for block in table)
        if record.rest is None:
            # The initial state is fitted too, so what it can explain says nothing of the rest.
            free = modes.free_response(white @ predictor.C, len(record))
            free *= weights[: len(free), None, None]
            left, sizes, _ = np.linalg.svd(free.transpose(1, 0, 2).reshape(-1, n), False)
            basis = (left * (sizes > 1e-8 * sizes[0])).reshape(ny, len(free), -1)
            shared = (table[:, :, : len(free)] @ basis).sum(axis=0)
            products -= shared @ shared.T
    return products[:-1, :-1], products[:-1, -1]
