"""The column of the mission's gas, and its unit, wherever a file states that."""

import pytest

from steering import InputError

METHANE, MAST = "readings.gas=methane", "sensor=[{name = 'mast', at = [3, 4]}]"

# Each has 2.0 and then 2.5 ppm of methane.
FILES = {
    "a unit after each gas": "t,H2O,Unit,CH4,Unit,CO2,Unit\n0,1,vol-%,2000,ppb,420,ppm\n"
    "1,1,vol-%,2500,ppb,420,ppm\n",
    "a unit before each gas": "t,Unit,H2O,Unit,CH4,Unit,CO2\n0,vol%,1,ppb,2000,ppm,420\n"
    "1,vol%,1,ppb,2500,ppm,420\n",
    "numbered units": "t,CO2,Unit,CH4,Unit.1\n0,420,ppm,2000,ppb\n1,420,ppm,2500,ppb\n",
    "named units": "t,CH4,CO2,CO2_unit,CH4_unit\n0,2000,420,ppm,ppb\n1,2500,420,ppm,ppb\n",
    "only water's unit": "t,Water,Unit,CH4\n0,1,vol%,2.0\n1,1,vol%,2.5\n",
    "water's unit and its own": "t,CH4 [ppm],H2O,Unit\n0,2.0,1,vol%\n1,2.5,1,vol%\n",
    "one unit for all": "t,CH4,N2O,unit\n0,2000,330,ppb\n1,2500,330,ppb\n",
    "a remark": "# Range: 0-100 ppm\n# Units: nmol/mol\nt,CH4\n0,2000\n1,2500\n",
    "a remark for each gas": "CO2 in ppm, CH4 in ppb\nt,CO2,CH4\n0,420,2000\n1,420,2500\n",
    "another gas's remark": "# N2O unit: ppb\n# alarm at 10 %LEL\nt,CH4\n0,2.0\n1,2.5\n",
    "a header before a remark": "# Unit = ppb\nt,CH4 [ppm]\n0,2.0\n1,2.5\n",
    "glued names": "t,H2Oconc_ppm,CO2concentration_ppm,CH4concentration_ppm\n0,9e3,420,2.0\n"
    "1,9e3,420,2.5\n",
    "an isotope": "t,HR_12CH4_dry,HR_13CH4,ch4_splinemax\n0,2.0,0.02,400\n1,2.5,0.03,500\n",
    "a mixing ratio": "t,CH4 mixing ratio (ppb)\n0,2000\n1,2500\n",
    "units that look like headers": "DATE\tTIME\tCH4\tBOX_T\tSUPPLY\ndate\ttime\tppb\t°C\tV\n"
    "2024-05-14\t10:30:00\t2000\t50\t12\n2024-05-14\t10:30:01\t2500\t50\t12\n",
}


@pytest.mark.parametrize("name", FILES)
def test_methane_is_read_in_its_own_unit_with_no_option(load, name):
    file = load(FILES[name], METHANE, MAST)
    assert (file.batch.value.tolist(), file.warnings, file.left_out) == ([2, 2.5], [], {})


def test_remarks_that_name_two_units_are_a_doubt(load):
    content = "#Unit = ppm\n#Unit = ppb\nt,CH4\n0,2000\n"
    with pytest.raises(InputError, match=r"'ppm', 'ppb'.*columns\.unit"):
        load(content, METHANE, MAST)
    assert load(content, METHANE, MAST, "columns.unit=ppb").batch.value.tolist() == [2]


def test_a_unit_from_free_text_is_named(load):
    file = load("All values are ppb\nt,CH4\n0,2000\n", METHANE, MAST)
    assert file.batch.value.tolist() == [2]
    assert "All values are ppb" in file.warnings[0]


@pytest.mark.parametrize(
    ("header", "cell", "keys", "advice"),
    [
        ("CH4 [ppm]", 2004, [METHANE], "ppb"),
        ("CH4 [vol%]", 2.0, [METHANE], "ppm"),
        ("CH4", 0.0002, [METHANE], "vol%"),
        ("CH4", 2004, ["readings.unit=ppm"], "ppb"),
        ("H2S", 35, ["readings.gas=h2s"], "ppb"),
    ],
)
def test_a_background_far_from_the_gass_own_is_named(load, header, cell, keys, advice):
    [warning] = load(f"t,{header}\n0,{cell}\n1,{cell}\n", MAST, *keys).warnings
    assert "clean air" in warning
    assert warning.endswith(f"columns.unit={advice}")


def test_a_strong_plume_over_clean_air_is_no_doubt(load):
    rows = "".join(f"{t},{2 if t < 3 else 900 + t}\n" for t in range(15))
    assert not load("t,CH4\n" + rows, METHANE, MAST).warnings


@pytest.mark.parametrize(
    ("header", "keys"), [("A_ppm,B_ppm", [METHANE]), ("CO2,CH4", []), ("CO2,value", [])]
)
def test_no_column_that_could_be_another_gas_is_offered(load, header, keys):
    with pytest.raises(InputError, match="more than one column") as error:
        load(f"t,{header}\n0,420,2\n", MAST, *keys)
    assert "columns.value=NAME" in str(error.value)
    assert str(error.value).count("columns.value") == 1


def test_of_one_gass_columns_the_likeliest_is_offered(load):
    with pytest.raises(InputError, match=r"columns\.value=HP_12CH4_dry"):
        load("t,CH4_fit,HP_12CH4_dry,HR_12CH4_dry\n0,7,2,2\n", METHANE, MAST)


def test_a_column_that_may_be_of_an_unknown_gas_is_named(load):
    assert "'Acetone_ppm' was taken" in load("t,Acetone_ppm\n0,2\n", METHANE, MAST).warnings[0]
    assert not load("t,reading [ppm]\n0,2\n", METHANE, MAST).warnings
