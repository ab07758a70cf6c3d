"""Resin tables with their units, in workbooks, and of other kinds than a response."""

import numpy as np
import openpyxl
import pytest

import sipo_astra as sipo

DOSE = np.arange(0, 130, 10.0)
RESPONSE = 0.8 / (1 + np.exp(5 - DOSE / 12))


def fitted(folder, header, *columns, **settings):
    rows = "".join(";".join(f"{value:.6g}" for value in row) + "\n" for row in np.c_[columns])
    (folder / "data.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
    return sipo.fit_resin(folder / "data.csv", **settings)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Dose;Conversion\n[mJ/cm²];[%]", (DOSE, 100 * RESPONSE)),
        ("dose_m_j_cm2;conversion", (DOSE, RESPONSE)),
        ("Dose (J/cm2);Degree of cure, percent", (DOSE / 1000, 100 * RESPONSE)),
        ("Dose (J.cm⁻²);Conversion", (DOSE / 1000, RESPONSE)),
        ("Dose [mJ / mm ** 2];Conversion", (DOSE / 100, RESPONSE)),
        ("Dose in joules per square metre;Conversion", (DOSE * 10, RESPONSE)),
        ("Dose/kJ m^-2;Conversion", (DOSE / 100, RESPONSE)),
        ("Dose at 405 nm, W·s/cm²;Conversion", (DOSE / 1000, RESPONSE)),
        ("dose_J_m2;response", (DOSE * 10, RESPONSE)),
        ("Exposure;Energy;Response\ns;mJ mm-2;-", (DOSE / 8, DOSE / 100, RESPONSE)),
        ("Exposure time (s);Cure time (s);Dose;Conversion", (DOSE / 8, DOSE / 4, DOSE, RESPONSE)),
        ("Exposure (mW/cm2);Dose (mJ/cm2);Conversion", (0 * DOSE + 8, DOSE, RESPONSE)),
    ],
)
def test_units_are_converted_and_times_passed_over(tmp_path, header, columns):
    fit = fitted(tmp_path, header, *columns)
    assert (fit["dose_unit"], fit["resin_k"]) == pytest.approx((120, 0.8), rel=1e-3)


def test_a_workbook_is_read_from_the_sheet_that_has_the_data(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Batch", 7, 2024])
    sheet = book.create_sheet()
    for row in [["Resin A"], ["Dose", "Conversion"], *np.c_[DOSE, RESPONSE].tolist()]:
        sheet.append([None, *row])
    for cell in sheet["C"]:
        cell.number_format = "0.0%"
    book.save(tmp_path / "data.xlsx")
    fit = sipo.fit_resin(tmp_path / "data.xlsx")
    assert (fit["dose_unit"], fit["resin_k"]) == pytest.approx((120, 0.8), rel=1e-3)


def test_cure_depths_give_the_critical_dose_and_the_attenuation(tmp_path):
    depths = 1000 * (np.log(DOSE[1:] / 25) / 0.7).clip(0)
    fit = fitted(
        tmp_path, "Exposure (mJ/cm²);Cure depth (µm)", DOSE[1:], depths, output=tmp_path / "r.toml"
    )
    assert (fit["resin_dose"], fit["attenuation"]) == pytest.approx((25, 0.7), rel=1e-3)
    both = fitted(tmp_path, "dose;response", DOSE, RESPONSE, resin=tmp_path / "r.toml")
    assert both["attenuation"] == fit["attenuation"] and "assumed_gel_response" not in both


def test_cells_may_hold_their_units_and_an_empty_one_is_told(tmp_path):
    rows = "dose,depth\n20,\n0.05 J/cm2,990 µm\n100 mJ/cm²,1.98 mm\n200 mJ/cm2,2.97mm\n300,\n"
    (tmp_path / "a.csv").write_text(rows + "400 mJ/cm2,0.396 cm\n", encoding="utf-8")
    fit = sipo.fit_resin(tmp_path / "a.csv")
    assert (fit["resin_dose"], fit["attenuation"]) == pytest.approx((25, 0.7), rel=2e-3)
    assert "line 2, 6" in fit["note"]


def test_a_curve_says_what_gel_point_it_assumed(tmp_path):
    assert fitted(tmp_path, "dose;response", DOSE, RESPONSE)["assumed_gel_response"] == 0.5
    told = fitted(tmp_path, "dose;response", DOSE, RESPONSE, gel_response=0.4)
    assert told["resin_dose"] == pytest.approx(60, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "response", "cause"),
    [
        ("Exposure time (s);Conversion", RESPONSE, "is a time"),
        ("dose;response", 2000 * RESPONSE, "runs from 0 to about 1"),
        ("dose;response", (np.arange(13) % 2 + DOSE / 500) / 2, "miss any response curve"),
        ("dose (mJ/cm3);response", RESPONSE, "cannot read"),
        ("dose (a.u.);response", RESPONSE, "cannot read"),
        ("dose, 10^3 mJ/cm2;response", RESPONSE, "cannot read"),
        ("dose;depth", RESPONSE, "its unit"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, header, response, cause):
    with pytest.raises(sipo.InputError, match=cause):
        fitted(tmp_path, header, DOSE, response)
