"""A client's text has no option and no folder, and keeps what it states."""

import pytest

from netrecon.presenting.client_text import for_client

PATHS = ["/home/ann/site 4/log.csv", "C:\\Users\\ann\\weather.csv", "-"]
NAMES = ["T (zone --b)", "Rm. 1", "a"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (
            "Run again with 1 node without a sensor (--hidden 1). A trial fits.",
            "Run again with 1 node without a sensor. A trial fits.",
        ),
        ("Fit each part (with --until 5, and with --since 7).", "Fit each part."),
        ("Name Room (A) as a power (--power 'Q (*)' '*').", "Name Room (A) as a power."),
        (
            "wind is of another kind. If it drives them, name it with --input. It was kept.",
            "wind is of another kind. It was kept.",
        ),
        ("The clock was scaled to --step 5.", "The clock was scaled to the setting “step” 5."),
        ("/home/ann/site 4/log.csv: 3 cells are missing.", "log.csv: 3 cells are missing."),
        ("C:\\Users\\ann\\weather.csv has a gap.", "weather.csv has a gap."),
        ("Check T (zone --b) and Rm. 1 (--exclude COLUMN).", "Check T (zone --b) and Rm. 1."),
        ("The link at a--b (feedback) is 0.5 W/K.", "The link at a--b (feedback) is 0.5 W/K."),
    ],
)
def test_options_and_folders_go(text, shown):
    assert for_client(text, paths=PATHS, names=NAMES) == shown
