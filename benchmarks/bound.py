"""The Cramér–Rao bound on the weights of a Laplacian network, with known edges and unknown starts.

With X = V diag(λ) Vᵀ and a = Vᵀ x(0), mode k of a run is a_k exp(λ_k t). The weight of the edge (i, j) moves Vᵀ X V by
−b bᵀ, where b = V[i] − V[j], and so moves mode k by

    −b_k Σ_l F_kl(t) a_l b_l,    F_kl(t) = (exp(λ_k t) − exp(λ_l t)) / (λ_k − λ_l).

White noise stays white in the modes, so their information adds. The unknown a_k moves mode k alone, along exp(λ_k t),
so eliminating it projects that curve out of F_k. Runs enter only through Σ a aᵀ, and no Jacobian is ever formed.
"""

import numpy as np
from scipy.special import exprel

from netrecon.model.arrays import Floats


def information(matrix: Floats, starts: Floats, times: Floats) -> Floats:
    """The Fisher information at unit noise. `starts` has one row a run; edges go row by row, above the diagonal."""
    rates, shapes = np.linalg.eigh(matrix)
    source, target = np.nonzero(np.triu(matrix, 1))
    across = shapes[source] - shapes[target]
    amplitudes = starts @ shapes
    excitation = amplitudes.T @ amplitudes
    t = times[:, None]
    decays = np.exp(t * rates)
    total = np.zeros((len(across), len(across)))
    for k, own in enumerate(decays.T):
        # F_k in a form that holds for equal rates and cannot overflow.
        responses = t * np.maximum(decays, own[:, None]) * exprel(-t * np.abs(rates - rates[k]))
        responses -= np.outer(own, own @ responses / (own @ own))
        reach = across * across[:, [k]]
        total += reach @ (responses.T @ responses * excitation) @ reach.T
    return total


def least_error(matrix: Floats, starts: Floats, times: Floats, noise: float) -> float:
    """The least root mean square of ‖w − w*‖ / ‖w*‖ for an unbiased estimate; infinite if some weight is hidden."""
    strengths = np.linalg.eigvalsh(information(matrix, starts, times))
    if strengths[0] <= np.finfo(float).eps * len(strengths) * strengths[-1]:
        return np.inf
    return float(noise * np.sqrt(np.sum(1 / strengths)) / np.linalg.norm(np.triu(matrix, 1)))
