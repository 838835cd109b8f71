"""Files that would take long for their size are refused by a stated limit."""

import numpy as np
import pytest
from scipy.io import savemat

from netrecon import InputError, read

TEXTS = {
    "runs of under 10 rows": "run,time,a\n" + "".join(f"{k // 2},{k % 2},{k % 7}\n" for k in range(20_004)),
    "10,001 runs": "time,a\n" + "".join(f"{k % 4},{k % 7}\n" for k in range(40_004)),
    "columns of times": ",".join(f"time{k}" for k in range(2001)) + "\n" + 3 * (",".join(["1"] * 2001) + "\n"),
    "different zones": "time,a\n" + "".join(f"2025-01-06 10:00:00+{k // 100:02}:{k % 100:02},1\n" for k in range(5100)),
}


@pytest.mark.parametrize("message", TEXTS)
def test_a_text_past_a_limit_is_refused(message, tmp_path):
    (tmp_path / "log.csv").write_text(TEXTS[message])
    with pytest.raises(InputError, match=message):
        read(tmp_path / "log.csv")


def test_a_mat_file_with_too_many_arrays_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("netrecon.reading.containers.matlab.MAX_ARRAYS", 3)
    savemat(tmp_path / "log.mat", {f"v{k}": np.arange(3.0) for k in range(4)})
    with pytest.raises(InputError, match="4 arrays are past the limit"):
        read(tmp_path / "log.mat")
