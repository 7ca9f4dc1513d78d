"""Each plot, from the library and from the commands."""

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
    drop = gv.diagnostics.mser(x).drop
    assert drop > 0 and ax.lines[-1].get_xdata()[0] == drop
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(x[drop:].mean())


def test_series_keeps_an_ordinary_excursion(ax):
    x = gv.simulate(gv.MM1(0.8, 1.0, start=0), replications=20, n=2000, seed=1)
    row = x[gv.diagnostics.mser(x).drop.argmax()]
    assert gv.diagnostics.mser(row).drop > 0
    assert plot.series(row, ax=ax).lines[1].get_ydata()[-1] == pytest.approx(row.mean())


def test_batch_size(ax):
    x = delays(1, 900)[0]
    size, variance = plot.batch_size(x, ax=ax).lines[0].get_xydata()[-1]
    assert variance == pytest.approx(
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


PAPER = {
    "processes": {f"${phi}\\bad$": gv.AR(phi / 10) for phi in range(5)},
    "methods": [*(gv.BatchMeans(k) for k in (2, 4, 16)), gv.Auto(), gv.Classical()],
    "replications": 200,
    "seed": 1,
}


def panels(draw, **options):
    """The figure's axes, once it is seen to draw with its legend in view and clear of them."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw(result := gv.study(**PAPER | options)).figure
    pyplot.close(figure)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)
    assert not any(box.overlaps(ax.get_tightbbox()) for ax in figure.axes)
    assert [ax.get_title() for ax in figure.axes] == list(PAPER["processes"])
    return figure.axes, legend, result.table().to_numpy()


@pytest.mark.parametrize("draw", [plot.coverage, plot.coverage_vs_width])
def test_each_process_has_a_panel_and_each_method_a_colour(draw):
    axes, legend, table = panels(draw, n=[32, 64])
    names = [text.get_text() for text in legend.get_texts()]
    assert names == [*map(repr, PAPER["methods"]), "nominal"]
    colours = [handle.get_color() for handle in legend.legend_handles[:-1]]
    assert len(set(colours)) == 5
    for ax, expected in zip(axes, table.reshape(5, 2, 5), strict=True):
        assert [bars[0].get_color() for bars in ax.containers] == colours
        np.testing.assert_array_equal([bars[0].get_ydata() for bars in ax.containers], expected.T)


def test_a_single_n_gives_a_dot_plot():
    axes, _, table = panels(lambda result: plot.coverage(result, by="n"), n=64)
    assert [label.get_text() for label in axes[0].get_yticklabels()] == list(
        map(repr, PAPER["methods"])
    )
    for ax, expected in zip(axes, table, strict=True):
        dots = [bars[0].get_xydata()[0] for bars in ax.containers]
        np.testing.assert_array_equal(dots, np.column_stack([expected, range(5)]))


def test_a_method_with_no_parameter_is_a_reference_line():
    axes, legend, table = panels(plot.coverage, n=64)
    assert [text.get_text() for text in legend.get_texts()][1:3] == ["Auto()", "Classical()"]
    for ax, expected in zip(axes, table, strict=True):
        assert [line.get_ydata()[0] for line in ax.lines[-3:]] == [*expected[3:], 0.95]


def test_given_axes_take_every_process(ax):
    plot.coverage(gv.study(**PAPER, n=[32, 64]), ax=ax)
    looks = {(bars[0].get_color(), str(bars[0]._unscaled_dash_pattern)) for bars in ax.containers}
    assert len(looks) == 25 and len(ax.get_legend().get_texts()) == 11


def test_the_band_of_chains_is_the_interval_in_the_table(ci, monkeypatch, tmp_path):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, _: saved.append(figure))
    chains = np.random.default_rng(1).normal([[3], [6]], size=(2, 8))
    options = "--chains", "--method", "Classical()", "--plot", tmp_path / "x.png"
    (record,) = ci(["\n".join(map(str, chain)) + "\n" for chain in chains], *options)
    heights = saved[0].axes[0].collections[-1].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((record["low"], record["high"]))
