"""P2.2: the semidefinite program for W, with its difference-of-convex rank penalty."""

import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.hstack import hstack
from cvxpy.atoms.affine.imag import imag
from cvxpy.atoms.affine.real import real
from cvxpy.atoms.affine.vec import vec

from polarig.controller.solvers.ao.power_control import with_least_powers
from polarig.model.arrays import Complex, Real
from polarig.model.errors import InputError, UnreachableError

_FIRST_PENALTY = 1.0  # lambda_0
_GROWTH = 10.0
_PENALTY_PASSES = 5
_RANK_TOLERANCE = 1e-4
_LARGEST = 1024  # M K
_SCS_OPTIONS = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 3000}
_SCS_SOLVED, _SCS_INTERRUPTED = 1, -5
_REMEDY = "use the exact beamformer, or the direct method"


class SemidefiniteBeamformer:
    """K Hermitian M x M variables. CVXPY compiles the program once; each round only refills it.

    The solver sees X_k with D_k = s_k T X_k T, where T whitens the channel and s_k is user k's
    likely power, so that its numbers are near 1 whatever the path loss.
    """

    def __init__(self, antennas: int, targets: Real, noise: Real) -> None:
        users = len(targets)
        if antennas * users > _LARGEST:
            raise InputError(
                f"{antennas} antennas and {users} users are too many for the paper's semidefinite "
                f"program: {_REMEDY}"
            )
        self._targets, self._noise = targets, noise
        # CVXPY mishandles a Hermitian matrix of one entry, which is real anyway.
        self._matrices = [
            cp.Variable((antennas, antennas), hermitian=antennas > 1) for _ in targets
        ]
        entries = hstack(
            [
                vec(part, order="C")
                for matrix in self._matrices
                for part in ((real(matrix), imag(matrix)) if antennas > 1 else (matrix, 0 * matrix))
            ]
        )
        self._objective = cp.Parameter(entries.size)
        self._constraints = cp.Parameter((users, entries.size))
        self._noise_shares = cp.Parameter(users)
        self._program = cp.Problem(
            cp.Minimize(self._objective @ entries),
            [
                self._constraints @ entries >= self._noise_shares,
                *(matrix >> 0 for matrix in self._matrices),
            ],
        )

    def __call__(self, gains: Complex, checkpoint: Callable[[], None] = lambda: None) -> Complex:
        """W (M,K) for `gains` (K,M): the relaxation, then penalties until eq. 26 holds."""
        penalty = 0.0
        beams = np.zeros(gains.shape, complex)
        for _ in range(1 + _PENALTY_PASSES):
            checkpoint()
            values, vectors = np.linalg.eigh(self.covariances(gains, beams, penalty))
            beams = vectors[:, :, -1]
            if np.all(values[:, -1] >= (1 - _RANK_TOLERANCE) * values.sum(axis=1)):
                break
            penalty = _GROWTH * penalty or _FIRST_PENALTY
        # A solver meets 25a only to its tolerance: keep its directions, and set their powers.
        return with_least_powers(gains, beams.T, self._targets, self._noise)

    def covariances(self, gains: Complex, anchors: Complex, penalty: float) -> Complex:
        """The D_k (K,M,M) that solve P2.2, linearized about the unit vectors `anchors` (K,M)."""
        targets, identity = self._targets, np.eye(gains.shape[1])
        channels = gains.conj() / np.sqrt(self._noise)[:, None]
        directions = _outer(channels / np.linalg.norm(channels, axis=1, keepdims=True))
        values, vectors = np.linalg.eigh(identity + np.tensordot(targets, directions, 1))
        whitening = (vectors / np.sqrt(values)) @ vectors.conj().T
        whitened = channels @ whitening.T
        scales, disturbance = _likely_levels(whitened, targets)

        prices = whitening @ (identity + penalty * (identity - _outer(anchors))) @ whitening
        self._objective.value = _coefficients(prices * (scales / scales.sum())[:, None, None])
        signs = np.where(np.eye(len(targets), dtype=bool), 1 / targets, -1.0)
        weights = signs * scales / disturbance[:, None]
        self._noise_shares.value = 1 / disturbance
        self._constraints.value = np.array(
            [
                _coefficients(row[:, None, None] * heard)
                for row, heard in zip(weights, _outer(whitened), strict=True)
            ]
        )
        if not self._solved_by_scs():
            self._solve_by_clarabel()
        solved = np.array([matrix.value for matrix in self._matrices])
        covariances: Complex = scales[:, None, None] * (whitening @ solved @ whitening)
        return covariances

    def _solved_by_scs(self) -> bool:
        """The quick way: first-order steps, from the previous round's answer."""
        program: Any = self._program
        data, chain, inverse = program.get_problem_data(cp.SCS)
        # SCS prints its warnings even when told to be quiet, and stdout is for results.
        with redirect_stdout(sys.stderr):
            answer = chain.solve_via_data(program, data, True, False, dict(_SCS_OPTIONS))
        status = answer["info"]["status_val"]
        if status == _SCS_INTERRUPTED:
            # SCS swallows Ctrl-C. Hand it to whoever was waiting for it.
            signal.raise_signal(signal.SIGINT)
        if status == _SCS_SOLVED:
            program.unpack_results(answer, chain, inverse)
        return bool(status == _SCS_SOLVED)

    def _solve_by_clarabel(self) -> None:
        """The sure way. A program of its own keeps the compiled form and warm start of SCS."""
        program: Any = cp.Problem(self._program.objective, self._program.constraints)
        try:
            with warnings.catch_warnings():
                # The SINRs are recomputed from the answer, whatever the solver thinks of it.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(solver=cp.CLARABEL, ignore_dpp=True)
        except cp.SolverError as error:
            raise UnreachableError(
                f"no solver could finish the semidefinite program: {_REMEDY}"
            ) from error
        if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise UnreachableError(f"the semidefinite program is {program.status}: {_REMEDY}")


def _likely_levels(whitened: Complex, targets: Real) -> tuple[Real, Real]:
    """Rough beam powers (K,), and each user's interference plus noise (K,), for matched beams."""
    beams = whitened / np.linalg.norm(whitened, axis=1, keepdims=True)
    leakage = np.abs(whitened.conj() @ beams.T) ** 2
    alone = targets / leakage.diagonal()
    np.fill_diagonal(leakage, 0)
    disturbance = 1 + leakage @ alone
    return alone * disturbance, disturbance


def _outer(vectors: Complex) -> Complex:
    return vectors[:, :, None] * vectors[:, None, :].conj()


def _coefficients(matrices: Complex) -> Real:
    """The row that takes the variables' entries to the sum of <matrices[k], X_k>."""
    return np.stack([matrices.real, matrices.imag], axis=1).ravel()
