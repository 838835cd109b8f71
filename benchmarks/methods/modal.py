"""From identified modes to the matrix X of  x″ = X x + V x′."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from netrecon.model.arrays import Floats


def matrix_of_modes(poles: NDArray[np.complex128], shapes: NDArray[np.complex128], truth: Floats) -> Floats:
    """`shapes` is node × mode. Of surplus modes, those nearest to the truth in frequency and shape stay."""
    if len(poles) > 2 * len(truth):
        poles, shapes = poles[poles.imag > 0], shapes[:, poles.imag > 0]
        squares, true_shapes = np.linalg.eig(-truth)
        likeness = np.abs(true_shapes.T @ shapes / np.linalg.norm(shapes, axis=0)) ** 2
        kept = linear_sum_assignment(np.abs(np.log(np.abs(poles / np.sqrt(squares[:, None])))) - likeness)[1]
        poles, shapes = (np.concatenate([each[..., kept], each[..., kept].conj()], -1) for each in (poles, shapes))
    return np.asarray((shapes * poles**2 @ np.linalg.pinv(np.vstack([shapes, shapes * poles]))).real[:, : len(truth)])
