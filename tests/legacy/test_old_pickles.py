"""Pickles of every release load whole, and today's name only public classes and carry a version."""

import copy
import io
import pickle

import numpy as np
import pytest
import stored_pickles
from support import public_objects, quiet, run_python

import gpuvar as gv

RELEASES = sorted(path.stem for path in stored_pickles.FOLDER.glob("*.zip"))
STORED = {release: stored_pickles.read(release) for release in RELEASES}
CASES = [(release, name) for release in RELEASES for name in STORED[release][0]]


def assert_same_view(view, expected, where="view"):
    """Text is the same to the letter. Numbers that are worked out again may differ by rounding."""
    if isinstance(expected, dict):
        for key in expected:  # Later releases may show more.
            assert_same_view(view[key], expected[key], f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(view) == len(expected), where
        for i, pair in enumerate(zip(view, expected, strict=True)):
            assert_same_view(*pair, f"{where}[{i}]")
    elif isinstance(expected, float):
        assert view == pytest.approx(expected, rel=1e-11, abs=1e-13, nan_ok=True), where
    elif expected is not None:
        assert view == expected, where


def load(release, name):
    return pickle.loads(STORED[release][0][name][0])


def is_users_own(value):
    """The state of a user's subclass is in the user's own format, and has no version of ours."""
    return type(value).__module__ == stored_pickles.__name__


class GlobalsSeen(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.names = set()

    def find_class(self, module, name):
        self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


@pytest.fixture(autouse=True)
def unfolded_tables(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(scope="module")
def todays():
    return stored_pickles.objects()


def test_there_is_a_fixture_for_every_release_including_this_one():
    assert {"0.1.0", "0.2.0", gv.__version__} <= set(RELEASES)


@pytest.mark.parametrize(("release", "name"), CASES)
def test_an_old_pickle_shows_what_it_did(release, name):
    value, expected = load(release, name), STORED[release][0][name][1]
    again = pickle.dumps(value)
    if isinstance(value, gv.Stream):  # Its view shows a new estimate, which prints as today's do.
        expected = expected | {"repr": None, "html": None}
    with quiet():
        assert_same_view(stored_pickles.view(value), expected)
        assert_same_view(stored_pickles.view(pickle.loads(again)), expected)


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_class_and_function_is_found_by_its_old_name(release):
    public = dict(public_objects())
    for name, value in pickle.loads(STORED[release][1]).items():
        if name.removeprefix("gpuvar.") in ("Estimate", "Covariance", "Summary"):
            assert issubclass(value, public[name])  # It may be the stand-in that old results need.
        else:
            assert value is public[name], name


def test_an_old_pickle_loads_before_gpuvar_is_imported():
    data = STORED["0.1.0"][0]["estimate of one series"][0]
    assert run_python(f"import pickle; print(type(pickle.loads({data!r})))").split() == [
        "<class",
        "'gpuvar.Estimate'>",
    ]


@pytest.mark.parametrize("release", RELEASES)
def test_old_warnings_become_flags(release):
    flags = load(release, "estimate with flags").flags
    assert flags.tolist() == [0, gv.Flag.NOT_FINITE, gv.Flag.CONSTANT, gv.Flag.SHORT_RUN]
    assert load(release, "combine of chains that disagree").flags & gv.Flag.CHAINS_DISAGREE


def test_results_of_0_2_get_the_flags_that_they_would_today(todays):
    # Two did not store which warnings their parts had. The third called an empty tail constant.
    known_to_differ = "difference", "covariance with flags", "quantile in a tail"
    for name in STORED["0.2.0"][0]:
        if hasattr(todays[name], "flags") and name not in known_to_differ:
            np.testing.assert_array_equal(load("0.2.0", name).flags, todays[name].flags, name)


@pytest.mark.parametrize("release", RELEASES)
def test_old_results_can_still_be_worked_on(release, todays, tmp_path):
    with quiet():
        whole = gv.merge([load(release, "first shard"), load(release, "second shard")])
    assert whole.replications == 40
    whole.save(tmp_path / "study")
    np.testing.assert_equal(gv.load(tmp_path / "study").to_records(), whole.to_records())
    old, new = load(release, "estimate by Cosine()"), todays["estimate by Cosine()"]
    assert old.combine().std_error == pytest.approx(new.combine().std_error, rel=1e-11)
    np.testing.assert_allclose(gv.difference(old, new).value, 0, atol=1e-13)


def test_kept_replications_survive(todays):
    name = "study with its replications"
    old, new = load("0.2.0", name).to_replications(), todays[name].to_replications()
    assert len(old) == 2 * 2 * 3 * 40
    np.testing.assert_allclose(old["low"], new["low"], rtol=1e-9)


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_names_only_public_objects_and_carries_a_version(todays, protocol):
    public = dict(public_objects())
    for name, value in todays.items():
        data = pickle.dumps(value, protocol)
        reader = GlobalsSeen(data)
        loaded = reader.load()
        assert {n for n in reader.names if n.startswith("gpuvar")} <= public.keys(), name
        assert b"version" in data or is_users_own(value), name
        with quiet():
            assert_same_view(stored_pickles.view(loaded), stored_pickles.view(copy.deepcopy(value)))


def test_a_pickle_of_a_later_release_is_refused(todays):
    for name, value in todays.items():
        # An error's `partial` has the version.
        if isinstance(value, Exception) or is_users_own(value):
            continue
        state = value.__getstate__()
        key = "pickle version" if "pickle version" in state else "version"
        with pytest.raises(ValueError, match="pickled by a later gpuvar"):
            copy.copy(value).__setstate__(state | {key: 99})
            pytest.fail(name)


class WithSlots(gv.Method):
    __slots__ = ("scale",)

    def __init__(self):
        self.scale, self.version = 2.0, "mine"

    def compute(self, x):
        return self.scale * x.var(axis=1)


def test_a_users_subclass_keeps_its_own_attributes():
    method = pickle.loads(pickle.dumps(WithSlots()))
    assert (method.scale, vars(method)) == (2.0, {"version": "mine"})


class WithOwnState(gv.Method):
    def __init__(self):
        self.scale = 2.0

    def __setstate__(self, state):
        self.__dict__.update(state)

    def compute(self, x):
        return self.scale * x.var(axis=1)


class Restoring:
    def __setstate__(self, state):
        vars(self).update(state, is_restored=True)


class WithMixin(gv.Method, Restoring):
    __init__, compute = WithOwnState.__init__, WithOwnState.compute


def test_a_users_own_setstate_gets_only_the_users_attributes():
    assert vars(pickle.loads(pickle.dumps(WithOwnState()))) == {"scale": 2.0}
    assert vars(pickle.loads(pickle.dumps(WithMixin()))) == {"scale": 2.0, "is_restored": True}


def test_a_result_keeps_what_a_user_did_to_it(todays):
    e, study = copy.deepcopy([todays["estimate by Cosine()"], todays["study"]])
    e.label = study.version_of_model = "mine"
    e.mean[0] = -1
    e, study = pickle.loads(pickle.dumps([e, study]))
    assert (e.label, study.version_of_model, e.mean[0]) == ("mine", "mine", -1)


def test_a_recursion_keeps_the_step_that_it_traced(monkeypatch):
    process = load("0.2.0", "Recursion")
    data = pickle.dumps(process)
    monkeypatch.setattr(stored_pickles, "step", lambda x, rng: (x, x))
    paths = [gv.simulate(p, replications=2, n=9, seed=1) for p in (process, pickle.loads(data))]
    np.testing.assert_array_equal(*paths)
