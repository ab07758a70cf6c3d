from dataclasses import astuple

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.calibration.measurements import read_measurements
from sipo_astra.physics.resin.curve import Resin
from tests.support.parts import ell

PLAIN = "dose,response\n0.5,0.02\n12,0.25\n1250.5,0.9\n"


@pytest.mark.parametrize("seed", range(10))
def test_the_response_round_trips(seed):
    resin = Resin(*np.random.default_rng(seed).uniform([0, 0.7, 2, 0.2, 0.3], [0.2, 2, 30, 2, 3]))
    response = np.linspace(resin.alpha, resin.k, 50)[1:-1]
    np.testing.assert_allclose(resin.response(resin.dose(response)), response, rtol=1e-10)
    assert resin.response(resin.f0) == pytest.approx(
        resin.alpha + (resin.k - resin.alpha) / 2 ** (1 / resin.gamma)
    )


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        "Résine A, 2 mm\n\nDose (mJ/cm²);Response\n0,5;0,02\n;\n12;0,25\n1.250,5;0,9\n".encode(
            "cp1252"
        ),
        b'sep=,\n"Response (%)",sample,Dose\n2,1,0.5\n25,2,12\n90,3,"1,250.5"\n,4,7\n',
        b"0.5\t2%\n12\t25%\n1 250.5\t90%\n",
        b'dose,response\n"0,5","0,02"\n12,"0,25"\n"1250,5","0,9"\nmeasured twice\n',
    ],
)
def test_spreadsheets_read_alike(tmp_path, data):
    (tmp_path / "data.csv").write_bytes(data)
    np.testing.assert_allclose(
        astuple(read_measurements(tmp_path / "data.csv")), [[0.5, 12, 1250.5], [0.02, 0.25, 0.9]]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dose;response\n1,250;1\n2;3\n", "line 2: '1,250' can be read two ways"),
        ("dose,response\n1,0.1\n2,O.3\n", "line 3: 'O.3' is not a number"),
        ("dose,response\n1,0,1\n2,0,3\n", "more cells than the header"),
        ("1,2,3\n4,5,6\n", "3 columns of numbers"),
        (PLAIN, "needs 6"),
    ],
)
def test_doubtful_data_is_refused(tmp_path, text, cause):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(sipo.InputError, match=cause):
        sipo.fit_resin(tmp_path / "data.csv")


def test_a_fitted_resin_is_used_by_jobs_and_exposure_times(cli, tmp_path):
    true, dose = Resin(0.05, 0.9, 0.12, 60, 1.6), np.linspace(5, 130, 15)
    np.savetxt("data.csv", np.c_[dose, true.response(dose)], delimiter=",", fmt="%.6f")
    assert cli("fit-resin", "data.csv")[0] == 0 and (tmp_path / "data-resin.png").exists()
    result = sipo.solve(ell(), angles=24, resin="data-resin.toml")
    unit = sipo.fit_resin("data.csv")["dose_unit"]
    np.testing.assert_allclose(result.response, true.response(result.dose * unit), atol=1e-4)
    shortest = sipo.export(result, "part.npz", intensity=10).exposure["shortest_seconds"]
    gel_dose = true.dose(0.5) * result.projections.max() / result.metrics["gel_dose_min"]
    assert shortest == pytest.approx(gel_dose / 10, rel=1e-3)


@pytest.mark.parametrize("first", [",0.31", "50,", "#DIV/0!,0.31", "50,too thin", "about 50,0.31"])
def test_a_first_row_that_is_left_out_is_told(tmp_path, first):
    path = tmp_path / "a.csv"
    path.write_text(f"dose,depth (mm)\n{first}\n80,0.92\n120,1.45\n200,2.1\n")
    read_measurements(path, None, notes := [])
    assert len(notes) == 1 and notes[0].endswith("line 2.")
