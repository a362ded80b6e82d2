"""Numbers out of files in the shapes that solvers write: each is read rightly, or refused with its cause."""

import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import FAILS, ONE, expect, read, short

import asktell as at
from asktell.adapters import Command, text
from asktell.adapters.reading import scan
from asktell.adapters.simulator import tally
from asktell.adapters.simulator.labels import Labels
from asktell.adapters.simulator.outputs import read_outputs

VALUES = [
    ("203,75 MPa", 203.75),
    ("1.234,5", 1234.5),
    ("1,234.5 N", 1234.5),
    ("1,234", "ambiguous"),
    ("1'234.5", 1234.5),
    ("12\u202f345,5", 12345.5),
    ("\u22124.5", -4.5),
    ("4.5.", 4.5),
    ("4.5, and rising", 4.5),
    ("4.5 +/- 0.1", 4.5),
    ("4.5mm", 4.5),
    ("45%", 45),
    ("0.750 e 6", 750_000),
    ("1.5 x 10^-3", 0.0015),
    ("0.15E 03", 150),
    ("6.25-114", 6.25e-114),
    ("4.7k", 4700),
    ("650p", 6.5e-10),
    ("2Meg", 2e6),
    ("12.5m", 'unit = ""(.|\n)*unit = "m"'),
    ("4k7", "a code"),
    ("1h30m", "a code"),
    ("0x1F", "a code"),
    ("7.5-2", "ambiguous"),
    ("980.25-123", "ambiguous"),
    ("812.40123456.50", "not a number"),
    ("1.25E+021.50E+02", "not a number"),
    ("1.5E+", "cut short"),
    ("00:01:23", "a time"),
    ("3/4", "a fraction"),
    ("2026-01-05", "not a number"),
    ("1.5 + 2.0i", "complex"),
    ("1.5-2j", "complex|ambiguous"),
    *((mark, FAILS) for mark in ("-1.#IND", "1.#INF00e+000", "1.#QNAN0", "NaN", "-nan(ind)", "*****", "######", "N/A")),
]


@pytest.mark.parametrize(("value", "wanted"), VALUES)
@pytest.mark.parametrize("source", [{"key": "peak"}, {"regex": "peak = {number}"}, {"regex": r"peak\D+{number}"}])
def test_what_touches_a_number(tmp_path, source, value, wanted):
    if wanted == FAILS and "D+" in str(source) and "#" not in value:
        source = {"regex": r"peak[ =]+{number}"}  # \D+ would run on over a mark that has no digit
    expect(tmp_path, f"peak = 1\npeak = {value}\n", wanted, **source)


@pytest.mark.parametrize(
    ("content", "regex", "wanted"),
    [
        ("  V7     2210.75-654321.25\n", "V7 +{number}", 2210.75),
        ("  V7     2210.75-654321.25\n", "V7 +{number}{number}", -654321.25),
        ("1.25E+02-4.50E+01", "^{number}", 125),
        ("PBAR          21       3  6.25-4       1\n", "^PBAR +21 +3 +{number}", 6.25e-4),
        ("MAT1,3,2.1+5,,.3\n", "MAT1,3,{number}", 2.1e5),
        ("thickness 6.25-4\n", r"thickness (\S+)", 6.25e-4),
        ("worst stress -187.65e-2\n", "stress.*{number}", -1.8765),
        ("ratio .5\n", r"ratio\D*{number}", 0.5),
        ("-.5 is all\n", ".*{number} is", -0.5),
        ("load 187,65 MPa\n", "{number} MPa", 187.65),
        ("load 12 345.5 N\n", "load {number}", 12345.5),
        ("margin 1.5 FAILED\n", "margin.*{number}", 1.5),
        ("margin 1.5\nmargin failed\n", "margin {number}", FAILS),
        ("mode-3\n", "mode-{number}", 3),
        ("tip,1,5,7\n", "tip,{number}", 1),
        ("1,5\n", "{number},{number}", 5),
        ("u = 1.5,2.5\n", "u = {number}", 1.5),
        ("step 5/100\n", "step {number}/", 5),
        ("it is 12.\n", r"is {number}\.", 12),
        ("delay 650p\n", "delay {number}p", 650),
        ("peak 2\npeak information follows\n", "peak {number}", 2),
        ("peak 1.5e-3\n", r"peak ([\d.]+)", "only '1.5' of '1.5e-3'"),
        ("peak -1.5\n", r"peak\D+([\d.]+)", "only '1.5' of '-1.5'"),
        ("loads =\n\n   1.0e+04 *\n\n    3.1250    0.0625\n\nn = 2.5\n", r"loads =\s+{number}", 31250),
        ("loads =\n\n   1.0e+04 *\n\n    3.1250    0.0625\n\nn = 2.5\n", "n = {number}", 2.5),
        ("u =\n  1.0e-03 *\n Columns 1 through 2\n 1.0000 2.0000\n Column 3\n 3.5000\n", r"3\n +{number}", 0.0035),
        ("loads =\n\n   1.0e+04 *\n\n    3.1250\n", r"\*\s+{number}", 3.125),  # the user applies the factor
    ],
    ids=short,
)
def test_regular_expressions(tmp_path, content, regex, wanted):
    expect(tmp_path, content, wanted, regex=regex)


MEASURES = (
    "Circuit: * a.asc\r\n\r\nswing: PP(v(o))=0.0815 FROM 0 TO 1\r\nrise: v(o)=0.5 AT 2e-6\r\ng: v(o)=(9dB,-5°) at 1\r\n"
)


@pytest.mark.parametrize(
    ("content", "key", "wanted"),
    [
        ("Cl = 0.01\n  a =  4.000   CL =  0.7063\n", "CL", 0.7063),
        ("Cm = -0.05  CD = 0.0083   =>   CDf = 0.0066\n", "CDf", 0.0066),
        ("Cl = 0.01\n  alpha  CL\n  4.0  0.7\n", "CL", "only 'Cl'"),
        ("ExecutionTime = 3.5 s  ClockTime = 4 s\n", "ClockTime", 4),
        ("Time = 2\nExecutionTime = 3.5 s\n", "Time", 2),
        ("stress = 1\na = 2 max stress = 3\nmin stress = 4\n", "stress", 1),
        ("max stress = 3\n", "stress", "no line"),
        ("[12:00:01] INFO: mass = 2.5 kg\n", "mass", 2.5),
        ("x=1,y=2;z=3\n", "y", 2),
        ("# mass [kg] : 7\n", "mass", 7),
        ("stress (max) = 7\n", "stress", "no line"),
        ("v(out) = 0.6\nv(in) = 1\n", "v(out)", 0.6),
        (" kinetic energy....  6.5E+02\n eroded kinetic energy...  0.0E+00\n", "kinetic energy", 650),
        (" total mass . . . . . . = 0.25\n", "total mass", 0.25),
        ("count.......425\n", "count", "dots touch"),
        ("nu              0.01;\n", "nu", 0.01),
        ("mass =\n\n    7.2500\n\nn = 2\n", "mass", 7.25),
        ("mass =\n\n   1.0e+03 *\n\n    7.2500\n", "mass", 7250),
        ("mass =\n\n    7.25    1.5\n", "mass", "several numbers"),
        ("mass =\n 7.25\n 1.5\n", "mass", "several numbers"),
        ("mass =\nsag = 2\n", "mass", "nothing follows 'mass'"),
        ("range = 100 200\n", "range", "several numbers"),
        ("converged = True\n", "converged", 1),
        ("converged: .FALSE.\n", "converged", 0),
        ("mass = false position failed\n", "mass", "not a number"),
        ("v(a) = 1.0e+00,2.5e-01\n", "v(a)", "several numbers"),
        ("stress: node=12 value=187\n", "stress", "not a number"),
        (MEASURES.encode("utf-16-le"), "swing", 0.0815),
        (MEASURES.encode("utf-16-le"), "rise", "several numbers"),
        (MEASURES.encode("utf-16-le"), "g", "not a number"),
        (b"mass = 1\r\n" + b"padding\r\n" * 60 + "mass = 2\r\n".encode("utf-16-le"), "mass", 2),
    ],
    ids=short,
)
def test_names_and_values(tmp_path, content, key, wanted):
    expect(tmp_path, content, wanted, key=key)


UNITS = """\
% Model:   fin.mph
% Table:   Temperatures
% pitch (mm)          Ttip (K)            Pressure drop (Pa)
3.5                   331.75              12.5
4.0                   329.5               9.25
"""
POLAR = """\
 1 1 Reynolds number fixed          Mach number fixed
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp
  ------ -------- --------- ---------
   0.000   0.2400   0.00560   0.00060
  10.000   1.2700   0.01570   0.00550
  12.000   1.4100   0.02000   0.00810
"""
GRACE = """\
# written by a tool
@    title "Energies"
@    xaxis  label "Time (ps)"
@ s0 legend "LJ (SR)"
@ s1 legend "Kinetic En."
  0  5  6
  1  7  8
"""
FORCES = "# CofR : (0 0 0)\n# Time  forces(pressure viscous)\n1 \t((9 8 0) (1 0 0))\n2 \t((7.5 6 0) (0.5 0 0))\n"
THERMO = """\
Setting up the run with Temp at 300
   Step    Temp     Press
      0    300.0    1.5
    100    310.5    1.25
WARNING: Bond atoms missing (src/bond.cpp:60)
    200    315.25   1.0
Loop time of 0.5 on 1 procs for 200 steps
Section | min time | max time
Histogram: 1 0
   Rank    Atoms    Ghosts
      0    4000     120
"""
PIPED = """\
+--------------------------+
|  Inner_Iter|   rms[Rho]|    CD|
+--------------------------+
|           0|    -1.25|  0.081|
|           1|    -2.50|  0.025|

Writing the file | restart.dat
"""
DAILY = """\
When,Boiler:Fuel [J](Daily),Air [C](Hourly)
 03/01 23:00,,19.5
 03/01 24:00,300.0,19
 03/02 23:00
 03/02 24:00,450.0,18
"""
DISPLACEMENTS = """
 displacements (vx,vy,vz) for set TIP and time 0.1E+01

        11  1.0E-03 -2.5E-01  0.0E+00
        12  1.0E-03 -2.0E-01  0.0E+00

 forces (fx,fy,fz) for set ROOT and time 0.1E+01

         1  5.0E+01 -7.0E+02  0.0E+00
"""
WIDE = "K =\n\n Columns 1 through 2\n\n  1  2\n  4  5\n\n Column 3\n\n  3\n  6\n\nM =\n\n  7  8  9  10\n"
GRACE_UNITS = '@ yaxis label "{}"\n@ s0 legend "Heat"\n@ s1 legend "Pres-XX"\n0.0 1.5 2.5\n'
PADDED = "Iter      Resid     Force\n   0               12.500\n   1    1.0E-02    11.250\n   2               11.000\n"
REPORT = "Node   Stress\n----------------\n   1     10.0\n   2     30.0\n\n Total   40.0\n"


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        (UNITS, {"column": "Ttip"}, 329.5),
        (UNITS, {"column": "Ttip (K)"}, 329.5),
        (UNITS, {"column": "Pressure drop", "unit": "kPa"}, 0.00925),
        (UNITS, {"column": "drop"}, "cannot be paired"),
        ("x (m) T (K) p (Pa)\n1 2 3\n", {"column": "T"}, 2),
        ("load case mass sag\n1 2 3\n", {"column": "mass"}, "cannot be paired"),
        ("mass sag\n1 2 3\n", {"column": "sag"}, "cannot be paired"),
        ("load case mass\n--------- ----\n1 2\n", {"column": "mass"}, 2),
        ("   mass   sag\n0  1.50  2.25\n1  1.75  3.25\n", {"column": "mass"}, 1.75),
        ("Iter  Max stress     dp\n   1      120.25   3.50  1\n", {"column": "dp"}, 3.5),
        ("t,u(1,2),v\n0,1,2\n", {"column": "v"}, "has 4 cells, but every row has fewer"),
        ("t,u,v\n0,1,5,2\n", {"column": "v"}, "line 2 has 4"),
        ("t u v\n0 1 2\n1 3\n2 4 5\n", {"column": "u"}, "line 3 has 2"),
        ("t,u,v\n0,1,2\n1,3", {"column": "u"}, "cut short"),
        ("T (K),T (degC)\n1,2\n", {"column": "T"}, "two columns"),
        ("Cl,CL\n1,2\n", {"column": "CL"}, 2),
        ("Cl CL(-)\n1 2\n", {"column": "Cl"}, 1),
        ("a\t\tb\tc\n1\t2\t3\n", {"column": "b"}, 2),
        ("Link   Flow   Loss\nP1   12.40   -5.10\nP2   50.25-1234.50\n", {"column": "Loss"}, -1234.5),
        (POLAR, {"column": "CD"}, 0.02),
        (POLAR, {"column": "CD", "where": {"alpha": 10}}, 0.0157),
        (POLAR, {"column": 3, "where": {"1": 10}}, 0.0157),
        (POLAR, {"column": 2, "where": {"alpha": 0}}, 0.24),
        (POLAR, {"column": "CD", "where": {"alpha": 8}}, "no row has alpha = 8.0; the rows have 0.000, 10.000"),
        (POLAR, {"column": 9}, "no rows in a table"),
        (
            '"lift-rfile"\n"Iteration" "lift etc.."\n("Iteration" "lift" "flow time")\n1 4.5 0.1\n2 3.25 0.2\n',
            {"column": "flow time"},
            0.2,
        ),
        ('"lift-rfile"\n"Iteration" "lift"\n("Iteration" "lift")\n1 4.5\n2 3.25\n', {"column": "lift"}, 3.25),
        ('VARIABLES = "x", "Mach"\nZONE T="wall", I=2\n0.0 0.7\n1.0 0.8\n', {"column": "Mach"}, 0.8),
        (GRACE, {"column": "Kinetic En."}, 8),
        (GRACE, {"column": "LJ (SR)", "where": {"Time": 0}}, 5),
        (GRACE, {"column": 2}, 7),
        (FORCES, {"column": 2}, 7.5),
        (FORCES, {"column": 5}, 0.5),
        ("# Time\tmean(U)\tmean(p)\n5\t(1 2 3)\t40.5\n", {"column": "mean(p)"}, 40.5),
        ("# Time\tmean(U)\tmean(p)\n5\t(1 2 3)\t40.5\n", {"column": "mean(U)"}, "a vector"),
        ("# Time \t(total_x total_y)\t(viscous_x viscous_y)\n5 \t(1 2)\t(3 4)\n", {"column": "viscous_x"}, 3),
        (THERMO, {"column": "Temp"}, 315.25),
        (THERMO, {"column": "Press", "take": "mean", "last": 2}, 1.125),
        (THERMO, {"column": "Press", "take": "mean", "last": 4}, "are only 3"),
        (THERMO + THERMO.replace("315.25", "320.75"), {"column": "Temp"}, 320.75),
        (THERMO + "Step Temp\n300 1\n", {"column": "Temp"}, "different tables"),
        (THERMO, {"column": 2}, "different tables"),
        ("i r\n1 0.5\n2 0.25\nRemeshing done\n3 0.125\n", {"column": "r"}, 0.125),
        ("i r\n1 0.5\n2 0.25\n\nmode freq\n1 120\n", {"column": "r"}, 0.25),
        ("x r\n5 0.5\n2 0.25\nand now for something else\n3 120\n", {"column": "r"}, "not clear whether line 5"),
        ("i r\n1 0.5\n2 0.25\nElapsed 5.2\n", {"column": "r"}, 0.25),
        ("i,r\n1,0.5\n\nmode,freq\n1,120\n", {"column": "r"}, 0.5),
        ("i,r\n1,0.5\nmode,freq\n1,120\n", {"column": "r"}, "line 3 has no number"),
        ("i,r\n1,0.5\n2,diverged\n", {"column": "r"}, "not a number"),
        ("i r\n1 0.5\n2 *****\n", {"column": "r"}, FAILS),
        ("i r\n1 0.5\n** *****\n", {"column": "r"}, FAILS),
        (PIPED, {"column": "CD"}, 0.025),
        (PIPED, {"column": "rms[Rho]"}, -2.5),
        ("t,F\ns,kN\n0,1.5\n", {"column": "F", "unit": "N"}, 1500),
        ("t   F\n[s] [kN]\n0   1.5\n", {"column": "F", "unit": "N"}, 1500),
        (DAILY, {"column": "Boiler:Fuel [J](Daily)", "take": "sum"}, 750),
        (DAILY + " 03/03 01:00,,17\n", {"column": "Boiler:Fuel"}, 450),
        ("i,r\n1,0.5\n2,0.25\n3,\n", {"column": "r"}, FAILS),
        (PADDED, {"column": "Force"}, 11),
        (PADDED, {"column": "Resid", "take": "max"}, 0.01),
        (DISPLACEMENTS, {"column": 3, "after": "displacements (vx,vy,vz) for set TIP", "take": "min"}, -0.25),
        (DISPLACEMENTS, {"column": 3, "after": "forces"}, -700),
        (DISPLACEMENTS, {"column": 3}, "different tables"),
        ("Wing\nx y\n1 2\n\nTail\nx y\n1 5\n", {"column": "y", "after": "Wing"}, 2),
        ("K =\n 1 2\n\nok =\n 3 4\n\nk =\n 5 6\n", {"column": 2, "after": "K ="}, 2),
        ("run 100\nx y\n1 2\nrun 1000\nx y\n1 5\n", {"column": "y", "after": "RUN 100"}, 2),
        ("sag of TIP\n 1 2\nsag of MID\n 1 5\n", {"column": 2, "after": "sag"}, "after = .sag of MID"),
        ("sag at 0.5\n 1 2\nsag at 1.0\n 1 5\nsag written\n", {"column": 2, "after": "sag"}, 5),
        ("sag at 0.5\n 1 2\n 2 3\nsag at 1\n 1 5\n 2 6\n", {"column": 2, "after": "sag", "take": "sum"}, "mix both"),
        (THERMO + THERMO, {"column": "Press", "take": "mean"}, "starts again in line"),
        (THERMO + THERMO, {"column": "Press", "take": "mean", "last": 2}, 1.125),
        ("i r\n1 1\n2 2\ni r\n3 3\n4 6\n", {"column": "r", "take": "mean"}, 3),
        (WIDE, {"column": 2, "after": "K =", "take": "sum"}, 7),
        (WIDE, {"column": 3, "after": "K =", "take": "sum"}, 9),
        (WIDE, {"column": 4, "after": "K ="}, "no rows"),
        (GRACE_UNITS.format("(bar)"), {"column": "Pres-XX", "unit": "mbar"}, 2500),
        (GRACE_UNITS.format("(K), (bar)"), {"column": "Pres-XX", "unit": "mbar"}, 2500),
        (GRACE_UNITS.format("(K), (bar), (nm)"), {"column": "Pres-XX", "unit": "mbar"}, "cannot convert"),
        ("ITEM: TIMESTEP\n10\nITEM: ATOMS id x y\n1 0.5 2.5\n2 1.5 3.5\n", {"column": "x", "take": "max"}, 1.5),
        (POLAR, {"column": "CD", "where": {"alfa": 10}}, "has no column 'alfa'"),
        (REPORT, {"column": "Stress", "take": "max"}, 30),
        (REPORT, {"column": "Stress", "where": {"Node": "total"}}, 40),
        ("part,mass\nrib,1\nspar,2\nTotal,3\n", {"column": "mass", "take": "sum"}, 3),
        ('note,ok\nx,false\n"two\nlines, 1",TRUE\n', {"column": "ok"}, 1),
        ("0;1,5\n1;2,5\n", {"column": 2}, 2.5),
        ("mass\n1,5\n", {"column": "mass"}, 1.5),
        ('[{"n": 1, "f": 5}, {"n": 2, "f": 7}]', {"column": "f", "where": {"n": 1}}, 5),
    ],
    ids=short,
)
def test_tables(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, **output)


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", " | ", "   ", " "]),
    st.sampled_from(["{!r}", "{:.6E}", "{:14.4f}"]),
    st.sampled_from([["t", "u", "v"], ["t (s)", "u [m/s]", "v (-)"], ['"the time"', '"u"', '"v, upper"']]),
    st.sampled_from(["", "# ", "Solver 3.1, with u on 4 cores\n\n"]),
)
def test_any_layout_gives_the_same_column(tmp_path_factory, rows, gap, form, titles, lead):
    lines = [gap.join(titles), *(gap.join(map(form.format, row)) for row in rows)]
    total = read(tmp_path_factory.mktemp("t"), lead + "\n".join(lines) + "\nDone in 3 s.\n", column="u", take="sum")
    assert total == math.fsum(float(form.format(row[1])) for row in rows)


def test_each_run_is_held_to_the_unit_and_the_name_of_the_first(tmp_path):
    def run(line, **output):
        return read(tmp_path, line, Labels(tmp_path), **(output or {"key": "T"}))

    assert [run(line) for line in ("T = 950 ps", "T = 1.1 ns", "T = 0", "T = 2us")] == [950, 1.1, 0, 2]
    for line, message in [
        ("T = 3 kg", "'kg', but earlier values were in 'ps'"),
        ("T = 3", "no unit"),
        ("t = 3 ps", "only 't'"),
    ]:
        with pytest.raises(at.AsktellError, match=message):
            run(line)
    assert run("T = 0.3 +/- 0.01 ns", key="T", unit="ps") == run("T = 0.3 \xb1 0.01 ns", key="T", unit="ps") == 300
    assert run('{"T": {"value": 0.3, "unit": "ns"}}', json="T.value", unit="ps") == 300
    assert run("T = 2 min", key="T", unit="s") == 120


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        ("d = 900 ms\nd = 1.2 s\n", {"take": "max"}, 1200),
        ("d = 5 mm^2\n", {"unit": "m^2"}, 5e-6),
        ("d = 12.5m\n", {"unit": "m"}, 12.5),
        ("d = 12.5m\n", {"unit": ""}, 0.0125),
        ("d = 12.5M\n", {"unit": ""}, "a thousandth in SPICE"),
        ("d = 3 in\n", {"unit": "mm"}, "cannot convert"),
        ("d = 800 kcycles\nd = 1.2 Mcycles\n", {"take": "max"}, "cannot convert"),
        ("d = 1 pass\nd = 2 fail\n", {"take": "max"}, 2),
    ],
    ids=short,
)
def test_units(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, key="d", **output)


def test_wildcards_follow_the_order_of_time_folders(tmp_path):
    for time, value in [("0", 1), ("200", 2), ("1000", 4), ("0.5", 8)]:
        (tmp_path / "post" / time).mkdir(parents=True)
        (tmp_path / "post" / time / "p.dat").write_text(f"# Time p\n{time} {value}\n")
    expect(tmp_path, None, 4, file="post/*/p.dat", column="p")
    expect(tmp_path, None, 6, file="**/p.dat", column="p", take="sum", last=2)
    expect(tmp_path, None, "wrote no post/./q", file="post/*/q.dat", column="p")
    (tmp_path / "post" / "old").mkdir()
    (tmp_path / "post" / "old" / "p.dat").write_text("# Time p\n1 16\n")
    expect(tmp_path, None, "neither is known to come later", file="post/*/p.dat", column="p")
    expect(tmp_path, None, 16, file="post/*/p.dat", column="p", take="max")


def test_a_results_file_is_read_as_carefully_as_a_key(tmp_path):
    settings = Command(["true"], results="out", outputs={"a": {"expression": "2 * lag"}}).settings
    values = []
    for line in ("note = fine\nlag = 900 ps\n", "note = fine\nlag = 1.5e3 ps\n"):
        (tmp_path / "out").write_text(line)
        values.append(read_outputs(settings, ONE, {}, tmp_path, Labels(tmp_path)))
    assert values == [{"note": "fine", "lag": 900, "a": 1800}, {"note": "fine", "lag": 1500, "a": 3000}]


@pytest.mark.parametrize(("formula", "wanted"), [("1 if s < 200 else 0", float("nan")), ("s if x > 1 else 5", 5)])
def test_a_condition_does_not_turn_a_missing_value_into_a_number(tmp_path, formula, wanted):
    (tmp_path / "stdout.txt").write_text("s = NaN\n")
    settings = Command(["true"], outputs={"s": {"key": "s"}, "a": {"expression": formula}}).settings
    assert read_outputs(settings, ONE, {"x": 0}, tmp_path)["a"] == pytest.approx(wanted, nan_ok=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "output",
    [{"key": "größe"}, {"regex": r"größe =\s+{number}"}, {"column": "r"}, {"key": "big", "take": "mean"}],
    ids=short,
)
@pytest.mark.slow
def test_a_file_of_many_pieces_reads_like_one_and_is_not_kept(tmp_path, monkeypatch, output, encoding):
    block = (
        "größe =\n\n {0}.5\nbig =\n 1.0e+03 *\n\n 0.{0}\ni  r\n{0}  {0}.25\n" + "filler text of the log " * 20 + "\n"
    )
    content = "".join(map(block.format, range(3000))).replace("\n", "\r\n").encode(encoding)
    output = {"take": "sum"} | output
    whole = read(tmp_path, content, **output)
    mean = sum(1000 * float(f"0.{i}") for i in range(3000)) / 3000
    assert whole == pytest.approx(4_499_250 if "column" in output else mean if output["take"] == "mean" else 45e5)
    monkeypatch.setattr(text, "PIECE_BYTES", 2053)
    monkeypatch.setattr(scan, "AHEAD", 1500)
    monkeypatch.setattr(scan, "BEHIND", 1000)
    monkeypatch.setattr(tally, "_BATCH", 20)
    tracemalloc.start()
    assert read(tmp_path, None, **output) == pytest.approx(whole, rel=1e-14)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(content) / 2


def test_what_is_left_unread_is_said(tmp_path, caplog):
    (tmp_path / "stdout.txt").write_text("force = 1.5\npeak = 4 in cell 12\n")
    outputs = {"a": {"key": "force"}, "peak": {"key": "peak", "unit": "mm"}, "note": {"key": "remark"}}
    found = read_outputs(Command(["true"], outputs=outputs).settings, ONE, {}, tmp_path, Labels(tmp_path))
    assert found == {"a": 1.5, "peak": 4}
    assert "'note', which the search does not need" in caplog.text


SHIFTED = (
    "       N       E                     dE             d eps       ncg     rms\n"
    "DAV:   2    -0.108450000000E+02   -0.15099E+02   -0.14000E+02    20   0.500E+01\n"
)


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        ("a = 1.5 E1 = 200\n", {"key": "a"}, 1.5),
        ("F= -10.75 E0= -10.5\n", {"key": "F"}, -10.75),
        ("freq gain\n10 40\n100 39\n1k 20\n10k 0.5\n", {"column": "gain"}, 0.5),
        ("t v\n0 1\n5 2\n10ms 3\n", {"column": "v"}, 3),
        ("tpd= 45.5p\n", {"key": "tpd", "unit": "ps"}, 45.5),
        ("r = 4.5k\n", {"key": "r", "unit": "kOhm"}, 4.5),
        ("v = -1.25m\n", {"key": "v", "unit": "V"}, -0.00125),
        ("mass = 4.5k\n", {"key": "mass", "unit": "kg"}, "ambiguous"),
        ("rise fall\npower alter#\n1 2\n3 1\n", {"column": "rise"}, 1),
        ("Elapsed: 2 min 30 s\n", {"key": "Elapsed", "unit": "s"}, 150),
        ("cpu time: 0 days 1 hours 2 minutes 12.5 seconds.\n", {"key": "cpu time", "unit": "s"}, 3732.5),
        ("took: 2 s 30 steps\n", {"key": "took", "unit": "ms"}, 2000),
        ("took: 250 milliseconds\n", {"key": "took", "unit": "s"}, 0.25),
        ("s,kW\nTime,HRR\n0,0\n10,1500\n", {"column": "HRR", "unit": "MW"}, 1.5),
        (SHIFTED, {"column": "dE"}, -15.099),
        ("NO  E(Eh)  E(eV)\n0  -0.25  -7.5\n", {"column": "E"}, "two columns"),
        ("dose : 43.25 picoGy\n", {"key": "dose", "unit": "nGy"}, "cannot convert"),
        ("{'mass': np.float64(12.5)}\n", {"regex": "mass.*?{number}"}, 12.5),
        (
            "Part     Net\na       43.0\nb        2.5\n       -----\nTotal   45.5\n",
            {"column": "Net", "take": "max"},
            43,
        ),
        ("i,r\n1,0.5\n,\n", {"column": "r"}, 0.5),
        ("simSeconds   0.25   # Number of seconds\n", {"key": "simSeconds"}, 0.25),
        ("Flux   12.5 +/- 0.25\n", {"key": "Flux"}, 12.5),
        ("| Dynamic (W) | 1.5 |\n", {"key": "Dynamic", "unit": "mW"}, 1500),
        ("Total_Mass,123.5\n", {"key": "Total_Mass"}, 123.5),
        ("9/9 - 1s - loss: 0.25 - val_loss: 0.5\n", {"key": "loss"}, 0.25),
        ("PARAMETER MASS = 12.5\n", {"key": "MASS"}, "matched whole, as in 'PARAMETER MASS'"),
    ],
    ids=short,
)
def test_what_stands_beside_a_value(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, **output)
