import os
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import command, delays

import gpuvar as gv
from gpuvar import plot
from gpuvar._cli import main

SWEEP = gv.study(
    gv.AR(0.8), [gv.BatchMeans(k) for k in (2, 4, 16)], n=[64, 256], replications=500, seed=1
)
COVERAGE = np.reshape([record["coverage"] for record in SWEEP.to_records()], (2, 3))


@pytest.fixture
def ax():
    """Axes, which must draw with nothing overlapping or cut off."""
    figure = Figure((7.5, 5), layout="constrained")
    yield (ax := figure.subplots())
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.y0 >= 0 and legend.x0 >= 0 and legend.x1 <= figure.bbox.x1
    assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.xaxis.label.get_window_extent())


@pytest.mark.parametrize(("by", "expected"), [("n", COVERAGE.T), ("parameter", COVERAGE)])
def test_coverage(ax, by, expected):
    assert plot.coverage(SWEEP, by=by, ax=ax) is ax
    np.testing.assert_array_equal([bars[0].get_ydata() for bars in ax.containers], expected)
    assert list(ax.lines[-1].get_ydata()) == [0.95, 0.95]
    lengths = [[np.ptp(bar[:, 1]) for bar in bars[2][0].get_segments()] for bars in ax.containers]
    np.testing.assert_allclose(lengths, 2 * 2 * np.sqrt(expected * (1 - expected) / 500))


def test_coverage_vs_width(ax):
    widths = plot.coverage_vs_width(SWEEP, ax=ax).containers[0][0].get_xdata()
    assert list(widths) == [record["mean_half_length"] for record in SWEEP.to_records()[::3]]


def test_coverage_function(ax):
    result = gv.study(gv.AR(0.8), gv.Area(), n=64, replications=500, level=gv.diagnostics.LEVELS)
    levels = plot.coverage_function(result, ax=ax).containers[0][0].get_xdata()
    assert tuple(levels) == gv.diagnostics.LEVELS


def test_series(ax):
    x = delays(1, 900)[0] + 30 * np.exp(-np.arange(900) / 20)
    plot.series(x, name=r"$\notacommand$", ax=ax)
    cut = gv.diagnostics.mser(x).drop
    assert cut > 0 and ax.lines[-1].get_xdata()[0] == cut
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(x[cut:].mean())


def test_series_keeps_an_ordinary_excursion(ax):
    x = gv.simulate(gv.MM1(0.8, 1.0, start=0), replications=20, n=2000, seed=1)
    row = x[gv.diagnostics.mser(x).drop.argmax()]
    assert gv.diagnostics.mser(row).drop > 0
    assert plot.series(row, ax=ax).lines[1].get_ydata()[-1] == pytest.approx(row.mean())


def test_batch_size(ax):
    x = delays(1, 900)[0]
    size, found = plot.batch_size(x, ax=ax).lines[0].get_xydata()[-1]
    assert found == pytest.approx(
        gv.estimate(x, gv.OverlappingBatchMeans(int(size))).long_run_variance
    )


def test_both_commands_plot(tmp_path):
    (data := tmp_path / "x.csv").write_text("$\\bad$\n" + "\n".join(map(str, delays(1, 99)[0])))
    for arguments in (["study", "--replications", "99"], ["ci", str(data)]):
        picture = tmp_path / f"{arguments[0]}.png"
        assert main([*arguments, "--plot", str(picture)]) == 0
        assert picture.read_bytes().startswith(b"\x89PNG")
        picture.unlink()
        reader, closed_pipe = os.pipe()
        os.close(reader)
        unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
        subprocess.run(command(*arguments, "--plot", picture), stdout=closed_pipe, env=unbuffered)
        os.close(closed_pipe)
        assert picture.exists()
