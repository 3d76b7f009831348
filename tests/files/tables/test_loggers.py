"""Files laid out as instruments and programs save them. The numbers are made up."""

import io
import zipfile

import numpy as np
import pytest

from steering.errors import InputError

METHANE, MAST = "readings.gas=methane", "sensor=[{name = 'mast', at = [3, 4]}]"

# Each has 2.0 and, a second later, 2.5 ppm of methane.
LOGS = {
    "picarro": """\
DATE        TIME          EPOCH_TIME      CavityTemp  CO2    CO2_dry  CH4    CH4_dry  H2O
2024-05-14  10:30:00.100  1715682600.100  45.0        411.0  415.0    1.98   2.0E+00  0.9
2024-05-14  10:30:01.100  1715682601.100  45.0        411.0  415.0    2.48   2.5E+00  0.9
""",
    "picarro without water": """\
DATE        TIME          species  CH4      CH4_dry  H2O
2024-05-14  10:30:00.100  2.0E+00  2.0E+00  0.0E+00  0.0E+00
2024-05-14  10:30:01.100  2.5E+01  2.5E+00  0.0E+00  0.0E+00
""",
    "li-cor": """\
Model:\tLI-7810 CH4/CO2/H2O Trace Gas Analyzer
SN:\tTG10-00000
Timestamp:\t2024-05-14 10:00:00
Timezone:\tEurope/Amsterdam
DATAH\tSECONDS\tNANOSECONDS\tDIAG\tREMARK\tDATE\tTIME\tH2O\tCO2\tCH4\tCAVITY_T\tCHK
DATAU\tsecs\tnsecs\tdiag\t\tdate\ttime\tppm\tppm\tppb\t°C\tCHK
DATA\t1715675400\t1000\t0\t""\t2024-05-14\t10:30:00\t7100.5\t431.5\t2000.0\t55.0\t12
DATA\t1715675401\t1000\t0\t""\t2024-05-14\t10:30:01\t7100.5\t431.5\t2500.0\t55.0\t99
""",
    "aeris": """\
Time Stamp,Inlet,P (mbars),T (degC),CH4 (ppm),H2O (ppm),C2H6 (ppb),C2H6/CH4,Latitude,Longitude
05/14/2024 10:30:00.477,0,240.1,41.2,2.0,9000.1,1.2,0.001,0.000000,0.000000
05/14/2024 10:30:01.477,0,240.1,41.2,2.5,9000.1,1.2,0.001,0.000000,0.000000
""",
    "los gatos": """\
VC:904M BD:May 23 2013 SN:LGR-00-0000
          Time,  [CH4]_ppm, [CH4]_ppm_sd, [H2O]_ppm, [CO2]_ppm, [CH4]d_ppm, [CH4]d_ppm_sd, GasT_C
  05/14/2024 10:30:00.994, 1.98e+00, 0.0e+00, 9.0e+03, 4.1e+02, 2.0e+00, 0.0e+00, 2.5e+01
  05/14/2024 10:30:01.994, 2.48e+00, 0.0e+00, 9.0e+03, 4.1e+02, 2.5e+00, 0.0e+00, 2.5e+01

-----BEGIN PGP MESSAGE-----
"""
    + "abcd\n" * 9,
    "campbell": """\
"TOA5","Station","CR1000X","1234","CR1000X.Std.05","CPU:mast.CR1X","4321","Second"
"TIMESTAMP","RECORD","BattV_Min","CH4_Avg","CH4_Std","CO2_Avg","WS_ms_S_WVT","WindDir_D1_WVT"
"TS","RN","Volts","ppb","ppb","ppm","meters/second","Deg"
"","","Min","Avg","Std","Avg","WVc","WVc"
"2024-05-14 10:30:00",0,12.6,2000,3,420,3.1,268
"2024-05-14 10:30:01",1,12.6,2500,3,420,3.4,271
""",
    "sniffer4d": """\
#Created by: Sniffer4DMapper
ProjectName : Organization :
Time Stamp,Abs.Alt m,Longitude,Latitude,Temperature ℃,SO2 μg/m³,PM2.5 μg/m³,CH4 ppm,,Serial No.
\ufeff2024-05-14 10:30:00,19,5.00004,52.00004,21.0,4,48,2.0,,a1
\ufeff2024-05-14 10:30:01,19,5.00004,52.00004,21.0,4,48,2.5,,a1
""",
    "multirae": """\
Unit Name\tMultiRAE Lite(PGM-6208)
Begin\t2024/05/14 10:30:00
Sensor\tLEL(%LEL)\tH2S(ppm)\tOXY(%)
Datalog
\t\tLEL(%LEL)\tLEL(%LEL)\tLEL(%LEL)\tH2S(ppm)\tOXY(%)
Index\tDate/Time\t(Min)\t(Avg)\t(Max)\t(Avg)\t(Avg)
001\t2024/05/14 10:30:00\t0\t0.004\t1\t0.0\t20.9
002\t2024/05/14 10:30:01\t0\t0.005\t1\t0.0\t20.9
""",
    "one mast": "time,CH4 [ppm]\n0,2.0\n1,2.5\n",
    "a serial number": "time,device,CH4 [ppm]\n0,SN-77,2.0\n1,SN-77,2.5\n",
    "no gps": "time,CH4 (ppm),Latitude,Longitude\n0,2.0,No Data,No Data\n1,2.5,No Data,No Data\n",
}


@pytest.mark.parametrize("logger", LOGS)
def test_a_loggers_file_needs_no_options(load, logger):
    file = load(LOGS[logger], METHANE, MAST)
    np.testing.assert_allclose([file.batch.time, file.batch.value], [[0, 1], [2, 2.5]])
    np.testing.assert_allclose(file.batch.places, [[3, 4]] * 2, atol=0.5)
    assert not file.left_out


def test_a_real_analysers_log_needs_only_the_gas(load, shared):
    file = load((shared / "field" / "car_picarro_ch4.dat").read_bytes(), METHANE, frame=None)
    assert (file.columns["value"], file.batch.value[0]) == ("CH4", 1.9979303315)
    assert "'WIND_E', 'WIND_N'" in file.warnings[-1]


def test_a_column_that_never_changes_is_a_warning(load):
    assert "the same in every row" in load("CH4\n" + "0.0\n" * 30, MAST).warnings[0]


def test_a_campbell_loggers_wind(load):
    file = load(LOGS["campbell"], METHANE, MAST, "wind.model=readings")
    assert file.batch.wind.tolist() == [[3.1, 268], [3.4, 271]]


def test_a_molar_mass_settles_the_gas_too(load):
    assert load(LOGS["li-cor"], "readings.molar_mass=44.01", MAST).columns["value"] == "CO2"


@pytest.mark.parametrize("logger", ["one mast", "no gps"])
def test_without_places_two_sensors_are_a_doubt(load, logger):
    with pytest.raises(InputError, match="--track"):
        load(LOGS[logger], "sensor=[{name = 'a', at = [3, 4]}, {name = 'b', at = [5, 6]}]")


def test_a_place_that_the_receiver_repeats_without_a_fix_is_left_out(load):
    file = load("t,lat,lon,fix_type,value\n0,52,5,3,1\n1,52,5,1,1\n")
    assert file.left_out == {"no GPS fix": 1}


# 52° N, 5° E in UTM zone 31, and in zone 32, which begins at 6° E.
@pytest.mark.parametrize("place", ["637294.4,5762926.8", "225451.7,5768595.6"])
def test_utm_is_placed_by_the_sites_centre(load, place):
    file = load(f"UTM Easting,UTM Northing,value\n{place},1\n")
    np.testing.assert_allclose(file.batch.places, [[0, 0]], atol=0.5)
    assert "EPSG:3263" in file.warnings[0]


def test_another_grid_is_named_by_its_code(load):
    content = "x,y,value\n155000,463000,1\n"  # the origin of the Dutch grid, at Amersfoort
    with pytest.raises(InputError, match=r"columns\.crs"):
        load(content)
    frame = load(content, "columns.crs=EPSG:28992", frame=None).frame
    assert (frame.lat, frame.lon) == pytest.approx((52.15517, 5.38721), abs=1e-4)
    with pytest.raises(InputError, match="not a grid"):
        load(content, "columns.crs=moon")


def test_an_export_from_a_gis(load):
    content = (
        'X,Y,TimeStamp (UTC),"""Latitude""","""Longitude""","""Altitude (Meter AGL)""",CH4,ws,wd\n'
        '637294.3,5762926.8,2024/05/14 10:30:00,52.0,5.0,12.0,"2.01",  3.10 m/s,268°\n'
    )
    batch = load(content, "wind.model=readings", "transport.dimensions=3").batch
    np.testing.assert_allclose([*batch.x, *batch.z, *batch.wind[0]], [0, 12, 3.1, 268], atol=1e-6)


def workbook(sheets, extent="A1"):
    """The least that makes an xlsx. A number in a tuple has the format of a date."""

    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return (
            f'<c s="1"><v>{value[0]}</v></c>' if type(value) is tuple else f"<c><v>{value}</v></c>"
        )

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listed = links = ""
    with zipfile.ZipFile(data := io.BytesIO(), "w") as book:
        for n, (name, rows) in enumerate(sheets.items()):
            listed += f'<sheet name="{name}" sheetId="{n + 1}" r:id="s{n}"/>'
            links += (
                f'<Relationship Id="s{n}" Type="{office}/worksheet" Target="worksheets/{n}.xml"/>'
            )
            cells = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            body = f'<dimension ref="{extent}"/><sheetData>{cells}</sheetData>'
            book.writestr(f"xl/worksheets/{n}.xml", f"<worksheet>{body}</worksheet>")
        main = f'<Relationship Id="a" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{main}</Relationships>")
        body = f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>'
        book.writestr("xl/workbook.xml", body)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        styles = '<cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>'
        book.writestr("xl/styles.xml", f"<styleSheet>{styles}</styleSheet>")
    return data.getvalue()


HEADER = ["Time", "x", "y", "CH4\n[ppm]"]
SHEETS = {
    "Notes": [["Gas", "methane"], ["Surveyor", "A. N. Other"]],
    "Monday": [["Walk"], HEADER, [(45426.0,), 1, 2, 1.234], [(45426.25,), 3, 4, "&gt;5"]],
    "Tuesday": [HEADER, [(45427.5,), 1, 2, 7]],
}


def test_a_workbook_is_read_from_the_sheet_that_has_readings(load):
    file = load(workbook(SHEETS))
    assert (file.batch.time.tolist(), file.time_zero) == ([0, 21600], "2024-05-14 00:00:00")
    assert (file.batch.value.tolist(), file.batch.bounds.tolist()) == ([1.234, 5], [0, 1])
    assert "columns.sheet=Tuesday" in file.warnings[0]
    assert load(workbook(SHEETS), "columns.sheet=Tuesday").batch.value.tolist() == [7]


@pytest.mark.parametrize(
    ("content", "key", "cause"),
    [
        (workbook(SHEETS)[:500], "name=a", "not a workbook"),
        (workbook(SHEETS), "columns.sheet=Friday", "the sheets are"),
        (workbook(SHEETS, "A1:XFD1048576"), "name=a", "past the limit"),
        (workbook({"Empty": []}), "name=a", "empty"),
    ],
    ids=["cut off", "no such sheet", "a stray cell", "empty"],
)
def test_a_workbook_that_cannot_be_read_names_the_cause(load, content, key, cause):
    with pytest.raises(InputError, match=cause):
        load(content, key)
