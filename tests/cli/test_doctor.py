"""`gpuvar doctor`."""

from support import run_python

import gpuvar as gv
from gpuvar._cli import main


def test_doctor_checks_every_backend(capsys, monkeypatch):
    assert main(["doctor", "--check"]) == 0
    report, checks = capsys.readouterr().out.split("Largest")
    assert all(f"{name:<7} yes" in report for name in gv.backends())
    assert all(name in checks for name in gv.backends())
    if "native" in gv.backends():
        from gpuvar._backends.native import NativeBackend

        monkeypatch.setattr(gv._backends, "backends", lambda: ["native"])
        simulate = NativeBackend.simulate
        monkeypatch.setattr(NativeBackend, "simulate", lambda *a: simulate(*a) * (1 + 1e-8))
        assert main(["doctor", "--check"]) == 1 and "MISMATCH" in capsys.readouterr().out


def test_without_the_kernels_numpy_runs_and_doctor_says_why():
    out = run_python(
        """import sys; sys.modules["_gpuvar_native"] = sys.modules["cupy"] = None
from gpuvar._cli import main
main(["doctor"]), main(["study", "--replications", "50"])"""
    )
    assert "native  no   the kernels are not built" in out and "backend numpy" in out


def test_doctor_succeeds_without_a_check(capsys):
    assert main(["doctor"]) == 0 and "numpy   yes" in capsys.readouterr().out
