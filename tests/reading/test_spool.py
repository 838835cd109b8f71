import numpy as np
import pytest

from netrecon.reading.spool import extremes


@pytest.mark.parametrize("rows", [1, 63, 64, 200])
def test_the_extremes_of_columns_pass_over_holes(rows):
    rng = np.random.default_rng(rows)
    block = rng.standard_normal((rows, 5))
    block[1:][rng.random((rows - 1, 5)) < 0.3] = np.nan
    least, most = extremes(np.column_stack([block, np.full(rows, np.nan)]))
    np.testing.assert_array_equal(least, [*np.nanmin(block, axis=0), np.nan])
    np.testing.assert_array_equal(most, [*np.nanmax(block, axis=0), np.nan])
