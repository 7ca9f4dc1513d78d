"""What whole calls at full size ask of a card, counted by a dry run."""

import emulation
import pytest
from conftest import skip_or_fail
from emulation.dry import measure


@pytest.fixture(scope="module", autouse=True)
def can_run():
    if reason := emulation.why_not():
        skip_or_fail(reason)


def test_budgets():
    """Copies within the card count as launches."""
    budgets = measure("cases")
    short, short_default, long, long_default, example, queue = budgets.values()
    for case, launches, bytes_per_value in (
        (short, 15, 24),
        (short_default, 30, 64),
        (long, 25, 40),
        (long_default, 40, 24),
        (example, 150, 35),
    ):
        assert 2 < case["launches"] <= launches and 16 < case["bytes"] <= bytes_per_value, budgets
    assert short["waits"] == short_default["waits"] == 1
    for case in (long, long_default):
        assert case["fewest_warps"] >= 1000 and 0 < case["uploaded"] < 1e6
    assert 0 < example["held"] <= 2e9
    assert queue["launches"] <= 200 and queue["fewest_warps"] >= 64


def test_a_slow_block_does_not_keep_a_study_at_one_warp():
    assert measure("small_blocks") == [64, 64]


def test_the_default_takes_little_scratch():
    assert max(measure("held_by_the_default")) < 2.5e9


def test_nothing_is_built_against_cub():
    """The one kernel listed is planted, to show that such a kernel would be seen."""
    assert measure("slow_kernels") == ["cupy_cub_any"]


@pytest.mark.parametrize("call", ["study", "default"])
def test_a_first_call_compiles_few_kernels_by_cupys_own_path(call):
    assert 0 < len(measure("first_call", call)) <= 16
