"""What a run says of its progress."""

import pytest

from lcsim.cli.progress import time_left


def test_the_forecast_follows_the_recent_pace_and_not_the_slow_start():
    shown = [(0, 1e-6), (10, 1e-4), (20, 0.01), (30, 0.02), (40, 0.03)]
    assert time_left(shown, 1) == pytest.approx(970)
    assert time_left(shown[:2], 1) is None and time_left(shown, 0.03) is None
