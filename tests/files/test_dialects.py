"""`gpuvar ci` on the files of programs that it knows."""

import numpy as np
import pytest
import xarray as xr
from saved_files import DATA, FRAME, ROWS, SAMPLES, assert_results, csv, means, sample, table

import gpuvar as gv


def assert_quiet(ci, records, dialect):
    """Asserts that there is no warning, except one that so short a series may deserve."""
    assert f"read as {dialect}" in ci.said
    for record in records:
        is_short = record["warning"].startswith("The series is too short for its autocorrelation")
        assert not record["warning"] or (is_short and record["ess"] < 20)
    assert not records[0]["warning"] or len(records) == 1  # the first of several is a clock


@pytest.mark.parametrize("name", ["stan_warmup.csv", "rstan_warmup.csv"])
def test_stans_saved_warmup_is_left_out(ci, name):
    theta = sample(name).theta
    assert_results(records := ci(SAMPLES / name, "--column", "theta"), [theta[40:]])
    assert_quiet(ci, records, "Stan")
    assert "first 40 lines" in ci.said
    assert_results(ci(SAMPLES / name, "--column", "theta", "--warmup", 50), [theta[50:]])
    assert_results(ci(SAMPLES / name, "--column", "theta", "--warmup", "25%"), [theta[50:]])


def test_a_line_of_spaces_is_not_a_warmup_draw(ci):
    text = (SAMPLES / "stan_warmup.csv").read_text().replace("# Adaptation", "  \n# Adaptation")
    assert_results(ci(text, "--column", "theta"), [sample("stan_warmup.csv").theta[40:]])


@pytest.mark.parametrize(
    ("settings", "warmup"),
    [
        ("#   num_warmup = 30\n#   save_warmup = 1\n#   thin = 4\n", 8),
        ("# warmup=30\n# save_warmup=1\n# thin=3\n", 10),
        ("#   num_warmup = 30\n#   save_warmup = 0 (Default)\n", 0),
        ("#   num_warmup = 30\n#   save_warmup = true\n#   algorithm = fixed_param\n", 0),
        ("# stan_version_major = 2\n# method = variational\n", 1),
    ],
)
def test_stans_warmup_follows_its_settings(ci, settings, warmup):
    assert_results(ci(settings + table()), DATA[:, warmup:])


def test_stans_mark_overrides_its_settings(ci):
    lines = table().splitlines(keepends=True)
    lines.insert(1 + 12, "# Adaptation terminated\n# Step size = 0.8\n")
    assert_results(ci("# num_warmup = 30\n# save_warmup = 1\n" + "".join(lines)), DATA[:, 12:])


def test_healthy_chains_are_quiet(ci):
    chains = np.random.default_rng(1).normal(1, 0.2, (2, 1000))
    files = [
        "# num_samples = 1000\n" + csv(stepsize__=step, divergent__=0, theta=theta)
        for step, theta in zip([0.81, 0.93], chains, strict=True)
    ]
    records = ci(files, "--chains")
    assert "warning" not in ci.said and not any(record["warning"] for record in records)


def test_short_healthy_chains_only_lack_draws(ci):
    step, divergent, theta = ci([SAMPLES / f"stan_healthy{i}.csv" for i in (1, 2)], "--chains")
    assert not step["warning"] and not divergent["warning"]
    assert "few effective draws" in theta["warning"] and "high R-hat" not in theta["warning"]


def test_a_nan_in_one_variable_leaves_the_others(ci):
    names = "stan_nan1.csv", "stan_nan2.csv"
    _, theta, y_rep = ci([SAMPLES / name for name in names], "--chains")
    assert theta["mean"] == pytest.approx(np.mean([sample(name).theta for name in names]))
    assert y_rep["mean"] is None and "--missing drop" in y_rep["warning"]
    _, alone = ci([SAMPLES / name for name in names], "--chains", "--column", 1, "--column", 2)
    assert theta == alone


@pytest.mark.parametrize(
    ("name", "skip", "names"),
    [
        ("energy.xvg", 9, ["Time (ps)", "Temperature"]),
        ("no_legend.xvg", 5, ["Time (ps)", "(K)"]),
        ("plumed_plain.txt", 1, ["time", "dist", "phi"]),
        ("plumed_colvar.txt", 3, ["time", "dist", "phi"]),
        ("plumed_set_as_names.txt", 3, ["time", "dist", "phi", "bias"]),
    ],
)
def test_gromacs_and_plumed_name_their_columns(ci, name, skip, names):
    records = ci(SAMPLES / name)
    assert_results(records, np.loadtxt(SAMPLES / name, skiprows=skip).T, names)
    assert_quiet(ci, records, "a GROMACS" if name.endswith("xvg") else "PLUMED")


def test_an_xvg_file_that_is_not_a_time_series_is_flagged(ci):
    content = '@ xaxis label "r (nm)"\n@TYPE xy\n' + table(" ", header=())
    assert "not time" in ci(content)[1]["warning"]


def test_an_angle_that_wraps_around_is_flagged(ci):
    angles = (np.pi + (DATA[0] - 5) / 4 + np.pi) % (2 * np.pi) - np.pi
    body = "".join(f"{i} {angle:.5f}\n" for i, angle in enumerate(angles))
    _, phi = ci("#! FIELDS time phi\n#! SET min_phi -pi\n#! SET max_phi pi\n" + body)
    assert "wrap around" in phi["warning"]


def test_openmm(ci):
    (record,) = ci(SAMPLES / "openmm.csv", "--column", "Temperature (K)")
    assert_results([record], [sample("openmm.csv", header=None)[1]])
    assert_quiet(ci, [record], "OpenMM")


def test_behaviorspace(ci):
    frame = sample("behaviorspace.csv", skiprows=6)
    records = ci(SAMPLES / "behaviorspace.csv")
    assert means(records) == pytest.approx(frame.mean().to_dict())
    assert_quiet(ci, records, "NetLogo")


MEMORY = "Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes\n"
THERMO = {
    "one": ("Step Temp Press\n", "{:8} {} {}\n"),
    "multi": ("", "------------ Step {} ----- CPU = 0 (sec) -------------\nTemp = {} Press = {}\n"),
    "yaml": ("---\nkeywords: ['Step', 'Temp', 'Press', ]\ndata:\n", "  - [{}, {}, {}, ]\n"),
}


def thermo(rows, style="one"):
    header, line = THERMO[style]
    lines = [line.format(10 * i, *row) for i, row in enumerate(rows)]
    lines.insert(5, "WARNING: Bond/angle/dihedral extent > half of periodic box length\n")
    return f"run 100\n{MEMORY}{header}{''.join(lines)}Loop time of 0.5 on 1 procs\n\n1 2 3\n"


@pytest.mark.parametrize("style", THERMO)
def test_lammps_gives_its_last_table_and_says_how_to_get_another(ci, style):
    log = "LAMMPS (2 Aug 2023)\n" + thermo(ROWS[:20], style) + thermo(ROWS[20:], style)
    assert_results((records := ci(log))[1:], DATA[:, 20:], ["Temp", "Press"])
    assert_quiet(ci, records, "a LAMMPS log")
    line = ci.said.partition("--last-line ")[2].split()[0]
    assert_results(ci(log, "--last-line", line)[1:], DATA[:, :20])


@pytest.mark.parametrize("style", ["one", "multi"])
def test_a_lammps_log_that_is_still_being_written(ci, style):
    log = thermo(ROWS, style).partition("Loop")[0]
    assert_results(ci(log[:-1])[1:], DATA)
    for n_missing in (7, 11):
        assert_results(ci(log[:-n_missing])[1:], DATA[:, :-1])
        assert "half written" in ci.said


def test_a_lammps_log(ci):
    expected = np.loadtxt(SAMPLES / "thermo.log", skiprows=5, max_rows=40).T
    assert_results(ci(SAMPLES / "thermo.log"), expected, ["Step", "Temp", "Press"])


def test_omnets_vectors_are_split(ci):
    lines = np.loadtxt(SAMPLES / "vectors.vec", skiprows=8)
    vectors = [lines[lines[:, 0] == number] for number in (0, 1)]
    records = ci(SAMPLES / "vectors.vec")
    assert_results(records, [vector[:, 3] for vector in vectors], ["delay", "bytes"])
    assert_quiet(ci, records, "OMNeT++")


def test_omnets_last_line_may_lack_its_value(ci):
    text = (SAMPLES / "vectors.vec").read_text().rstrip()
    assert ci(text.rsplit(None, 1)[0]) == ci(text.rpartition("\n")[0] + "\n")


def test_a_time_average_of_what_is_not_a_state_is_flagged(ci):
    assert "not be states" in ci(SAMPLES / "vectors.vec", "--time", "time")[0]["warning"]


def test_rs_table_of_one_column(ci):
    lines = (f'"{i}" {value}\n' for i, value in enumerate(DATA[0], 1))
    assert_results(ci('"x"\n' + "".join(lines)), DATA[:1], ["x"])


def test_a_stan_parameter_is_not_a_weight(ci):
    records = ci("# num_samples = 60\n" + table(header=("lp__", "w")))
    assert_results(records, DATA)
    assert "--weight" not in ci.said


def test_a_stan_chain_that_is_still_warming_up(ci):
    lines = (SAMPLES / "stan_warmup.csv").read_text().splitlines(keepends=True)
    assert ci("".join(lines[:30])) is None and "only warm-up" in ci.said


def test_coda_is_split_by_its_index(ci):
    a, b = np.loadtxt(SAMPLES / "coda_chain.txt")[:, 1].reshape(2, 60)
    assert_results(records := ci(SAMPLES / "coda_chain.txt"), [a, b], "ab")
    assert_quiet(ci, records, "CODA")
    assert ci([SAMPLES / "coda_chain.txt", SAMPLES / "coda_index.txt"]) == records


@pytest.mark.parametrize("options", [(), ("--header", 1)])
def test_rs_row_names_are_not_a_series(ci, options):
    frame = sample("r_table_burned.txt", sep=" ")
    assert_results(ci(SAMPLES / "r_table_burned.txt", *options), frame.T.to_numpy(), "ab")
    assert "row names" in ci.said


def test_pandas_index_is_not_a_series(ci):
    assert_results(ci(FRAME.to_csv()), DATA, FRAME.columns)


def test_arvizs_netcdf_gives_the_summary_of_its_posterior(ci, tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "fit.nc"
    posterior = xr.Dataset(
        {
            "mu": (("chain", "draw"), rng.normal(size=(4, 300))),
            "theta": (("chain", "draw", "school"), rng.normal(size=(4, 300, 2))),
        },
        {"chain": range(4), "draw": range(300), "school": ["A", "B"]},
    )
    posterior.to_netcdf(path, group="posterior", engine="h5netcdf")
    (posterior + 9).to_netcdf(path, "a", group="prior", engine="h5netcdf")
    records, expected = ci(path), gv.summary(posterior).to_pandas()
    assert [record["name"] for record in records] == list(expected.index)
    for field in expected.columns[:-1]:
        assert [record[field] for record in records] == pytest.approx(list(expected[field]))
    assert_quiet(ci, records, "ArviZ")
    assert len(ci(path, "--group", "chain")) == 4 * 3


def test_a_stuck_vector_is_warned_of(ci):
    lines = "".join(f"0\t{i}\t{i}\t{i // 30}\n" for i in range(60))
    (record,) = ci(f"version 2\nrun r\nvector 0 N.q delay:vector ETV\n{lines}")
    assert "sampler is stuck" in record["warning"]
