import re

import numpy as np

import gpusix
from gpusix.backends import gpu_count
from gpusix.backends.cpu import covariance, svm


def test_doctor_reports_and_agrees(cli):
    status, out, _ = cli("doctor")
    assert status == 0, out
    assert f"gpusix {gpusix.__version__}" in out and f"numpy {np.__version__}" in out
    assert gpu_count() or ("auto picks cpu. No GPU" in out and "gpusix[cuda1" in out)
    assert re.search(r"ground-roll removal +[\d.]+ ms +0e\+00 +[\d.]+ ms", out)


def test_doctor_with_a_gpu(cli, stand_in):
    status, out, _ = cli("doctor")
    assert status == 0, out
    assert "GPU 0: Stand-in" in out and "auto picks cuda" in out
    assert stand_in.launched["margins"]


def test_doctor_fails_on_a_wrong_or_broken_kernel(cli, monkeypatch):
    right = covariance.covariance
    monkeypatch.setattr(covariance, "covariance", lambda *args: 1.01 * right(*args))
    monkeypatch.setattr(svm, "margins", lambda *_: 1 / 0)
    status, out, _ = cli("doctor")
    assert status == 1
    assert "cpu, covariance: differs" in out and "cpu, SVM decision: ZeroDivisionError" in out
