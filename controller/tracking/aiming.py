"""The search for better boresights. Nothing here touches a device."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from polarig.controller.solvers.duality import estimate_power
from polarig.controller.tracking.coverage import Coverage
from polarig.model.arrays import Complex, Mask, Real
from polarig.model.geometry import direction, spiral

_DB_PER_NEPER = 10 / np.log(10)
_SWEEPS = 3
_NEIGHBOURS, _NEIGHBOURS_TRIED = 40, 6


def candidate_boresights(max_tilt: float) -> Real:
    """Unit vectors (n,3) a few degrees apart in the cone, and on its rim, where most optima are."""
    rim = direction(max_tilt * (1 - 1e-6), np.linspace(0, 2 * np.pi, 36, endpoint=False))
    return np.vstack([spiral(100, 0.95 * max_tilt), rim])


def angles_between(a: Real, b: Real) -> Real:
    angles: Real = np.arccos(np.clip(np.vecdot(a, b), -1, 1))
    return angles


@dataclass(frozen=True, eq=False)
class Outlook:
    """What other boresights would cost, judged on recent `gains` (S,K,M) at `boresights` (M,3).

    Each link keeps its fades and phases, and is scaled as `coverage` says. Several moments are
    used because a gimbal is too slow to exploit any one of them.
    """

    coverage: Coverage
    boresights: Real
    gains: Complex
    targets: Real
    noise: Real
    travel_cost: float

    def net_saving(self, boresights: Real) -> float:
        """The dB of power that `boresights` (M,3) would save, less the cost of going there."""
        scale = self.coverage.amplitudes(boresights) / self.coverage.amplitudes(self.boresights)
        (now, then), _ = self._power(
            np.stack([self.gains, self.gains * scale]), np.log(self.targets)
        )
        travel = angles_between(boresights, self.boresights).mean()
        return float(now - then - self.travel_cost * travel)

    def search(
        self, candidates: Real, reachable: Mask, rng: np.random.Generator
    ) -> Generator[None, None, Real]:
        """Improve one antenna at a time, among the `candidates` (n,3) `reachable` (M,n) by it.

        Yields after each, about once a millisecond, so that W is never kept waiting.
        """
        best, gains = self.boresights.copy(), self.gains.copy()
        offered = self.coverage.amplitudes(candidates)
        present = self.coverage.amplitudes(self.boresights)
        log_snr = np.log(self.targets)
        movable = np.flatnonzero(reachable.any(axis=1))
        for m in np.concatenate([rng.permutation(movable) for _ in range(_SWEEPS)]):
            near = np.argsort(np.where(reachable[m], -candidates @ best[m], 2))[:_NEIGHBOURS]
            favourites = (offered * reachable[m]).argmax(axis=1)
            picks = np.union1d(rng.permutation(near)[:_NEIGHBOURS_TRIED], favourites)
            options = np.vstack(
                [best[m], self.boresights[m], candidates[picks[reachable[m, picks]]]]
            )
            scale = self.coverage.amplitudes(options).T / present[:, m]
            tried = np.repeat(gains[None], len(options), axis=0)
            tried[..., m] = self.gains[..., m] * scale[:, None]
            power, log_snrs = self._power(tried, log_snr)
            travel = angles_between(options, self.boresights[m]) / len(best)
            chosen = np.argmin(power + self.travel_cost * travel)
            best[m], gains, log_snr = options[chosen], tried[chosen], log_snrs[chosen]
            yield
        return best

    def _power(self, gains: Complex, log_snr: Real) -> tuple[Real, Real]:
        """The mean dB (n,) over the moments of `gains` (n,S,K,M), and the uplink's log SNRs."""
        shape = gains.shape[:3]
        whitened = (gains / np.sqrt(self.noise)[:, None]).reshape(-1, *gains.shape[2:])
        guess = np.broadcast_to(log_snr, shape).reshape(-1, shape[2])
        found = estimate_power(whitened, self.targets, np.ones(shape[2]), guess, tolerance=0.05)
        power = _DB_PER_NEPER * found.cost.reshape(shape[:2]).mean(axis=1)
        return power, found.uplink.log_snr.reshape(shape)
