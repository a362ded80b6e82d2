"""A table is a block with a shape: what is a row of it, where it ends, and which titles it has."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import expect, read, short

from asktell import AsktellError
from asktell.adapters import text
from asktell.adapters.reading import bulk, scan
from asktell.adapters.simulator.labels import Labels


def page(number, heading, titles, *rows, case=1):
    lines = [f"1   BRACKET{'JUNE   9, 2019  ANY.SOLVER  1/02/17   PAGE':>70}{number:6}", "    LIFT"]
    lines += [f"0{'SUBCASE':>80} {case}", " ", " " * 20 + "   ".join(map(" ".join, heading.split())), " "]
    return "\n".join([*lines, titles, *rows, ""])


def grid(id, *values):
    return f"{id:14}      G   " + "".join(f"{value:15.6E}" if value else "   0.0         " for value in values)


AXES = "      POINT ID.   TYPE" + "".join(f"{name:>12}   " for name in ("T1", "T2", "T3", "R1", "R2", "R3"))
MOVES = page(1, "DISPLACEMENT VECTOR", AXES, grid(7, 0.5, 0.25, 0, 0, 0, 0), grid(8, 0, 0.125, 0, 0, 0, 0))
MOVES += page(2, "DISPLACEMENT VECTOR", AXES, grid(9, 0, 0.375, 0, 0, 0, 0))
LOADS = page(3, "LOAD VECTOR", AXES, grid(9, 0, 800, 0, 0, 0, 0))
SECOND_CASE = page(4, "DISPLACEMENT VECTOR", AXES, grid(9, 0, 0.75, 0, 0, 0, 0), case=2)
LISTING = MOVES + LOADS + SECOND_CASE + page(5, "END", "")
FIBRES = """\
  ELEMENT      FIBER          STRESSES IN ELEMENT SYSTEM
    ID.      DISTANCE        NORMAL-X        NORMAL-Y      VON MISES
0     31  -1.000000E-01    1.100000E+01    2.000000E+00   1.250000E+01
           1.000000E-01    3.300000E+01    4.000000E+00   3.750000E+01

0     32  -1.000000E-01    5.500000E+01    6.000000E+00   6.250000E+01
           1.000000E-01    7.700000E+01    8.000000E+00   8.750000E+01
"""
SIDE_BY_SIDE = """\
   ELEMENT      AXIAL      SAFETY     ELEMENT      AXIAL      SAFETY
     ID.       STRESS      MARGIN       ID.       STRESS      MARGIN
         1   -7.00E+02     2.8E+01          2   -9.50E+03
         3    4.00E+02
"""
BARS = """\
  ELEMENT       SA1          SA2          SA-MAX      M.S.-T
    ID.         SB1          SB2          SB-MAX      M.S.-C
0       1    1.500E+02    2.500E+02    3.500E+02
             4.500E+02    5.500E+02    6.500E+02
"""
DRAINS = """\
  *************
  Spill Summary
  *************

  Nothing was spilt.


  ***************
  Outlet Summary
  ***************

  ------------------------------------------------------------
                          Avg       Max   Time of Max     Max/
                         Flow      Flow    Occurrence     Full
  Outlet Node             L/s       L/s   days hr:min    Depth
  ------------------------------------------------------------
  12                     1.50      4.25      0  02:30     0.40
  Creek                  0.75      6.50      0  03:10     0.90
  ------------------------------------------------------------
  System                 2.25     10.75      0  03:00     1.30
"""
MEASURES = "$DATA1 SOURCE='X'\n.TITLE 'x'\n vdd   rise   fall\n power   alter#\n"
MEASURES += " 1.0  2e-9  3e-9\n 4e-6  1\n 1.2  5e-9  6e-9\n 7e-6  1\n"
ENERGIES = "  Bond   Angle\n   {0}     2.5\n  Total   Heat\n   {1}     4.5\n\n"
TAGGED = "NAMES:  step   bond   total\n\nENERGY:    0    1.5     2.5\n\nWROTE 1 FILE\nENERGY:   10    3.5     4.5\n"


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        (MOVES + page(3, "END", ""), {"column": "T2", "take": "max"}, 0.375),
        (LISTING, {"column": "T2", "after": "D I S P L A C E M E N T", "take": "max"}, 0.75),
        (LISTING, {"column": 4, "after": "Displacement Vector", "take": "max"}, 0.75),
        (LISTING, {"column": "T2", "after": ["SUBCASE 1", "DISPLACEMENT"], "take": "sum"}, 0.75),
        (LISTING, {"column": "T2", "after": "SUBCASE 2"}, 0.75),
        (LISTING, {"column": "T2", "where": {"POINT ID.": 9}}, [0.75, 800]),
        (MOVES + LOADS.replace("  9 ", " 10 "), {"column": "T2", "where": {"POINT ID.": 10}}, [800]),
        (MOVES + LOADS.replace("  9 ", " 10 "), {"column": "T2", "take": "max"}, [0.375, 800]),
        (FIBRES, {"column": "VON MISES", "take": "sum"}, 200),
        (FIBRES, {"column": "NORMAL-X", "where": {"ELEMENT ID.": 31}, "take": "max"}, 33),
        (BARS, {"column": "SA-MAX", "take": "max"}, 350),
        ("sum at 1\n 0.1 2\nsum at 2\n 0.3 4\nsum at 3\n 0.2 9\n", {"column": 2, "after": "sum", "take": "mean"}, 5),
        (BARS, {"column": "SB2", "take": "min"}, 550),
        (
            "  CYCLE     MASS\n\nINITIAL     9.50\n\n      1     8.5\n\n      2    17.5\n\n      3     6.5\n",
            {"column": "MASS"},
            6.5,
        ),
        (
            "term        mean\nbond         1.5\n1-4 pair     2.5\nleak        3.5a\nrest         4.5\n",
            {"column": "mean"},
            4.5,
        ),
        (SIDE_BY_SIDE, {"column": "AXIAL STRESS", "take": "min"}, -9500),
        (SIDE_BY_SIDE, {"column": "AXIAL STRESS", "where": {"ELEMENT ID.": 2}}, -9500),
        (DRAINS, {"column": 3, "after": "Spill Summary", "take": "sum"}, "no rows in a table after 'Spill Summary'"),
        (DRAINS, {"column": "Max Flow", "after": "Spill Summary"}, "no rows in a table after 'Spill Summary'"),
        (DRAINS, {"column": "Max Flow", "take": "sum"}, 10.75),
        (DRAINS, {"column": "Max Flow", "take": "max", "unit": "mL/s"}, 6500),
        (DRAINS, {"column": "Max/Full Depth", "where": {"Outlet Node": "System"}}, 1.3),
        (DRAINS, {"column": "Flow", "where": {"Outlet Node": 12}}, [1.5, 4.25]),
        (MEASURES, {"column": "power"}, 7e-6),
        (MEASURES, {"column": "rise", "where": {"vdd": 1}}, 2e-9),
        (MEASURES, {"column": 2}, "has 2"),
        ("t a b c d\n0.1 1 2\n3 4\n0.2 5 6\n7 8\n", {"column": "a"}, 5),
        ("   x   a\n   b   c\n 0.1   1\n  90   3\n 0.2   5\n  70   7\n", {"column": "a"}, 5),
        ("   x   a\n   b   c\n 0.1   1\n  90   3\n", {"column": "a"}, "stacked or wrap"),
        ("i,r\n1,0.9\n2,0.8\nMedian,0.85\nSpread,0.07\nP95,0.01\n", {"column": "r", "take": "min"}, 0.8),
        ("i,r\n1,0.9\n2,0.8\nP95,0.01\n", {"column": "r"}, 0.8),
        ("i  r\n1  0.9\n2  0.8\nStd Dev  0.07\n", {"column": "r"}, 0.8),
        ("i,r\n1,0.9\n2,0.8\nSpread,0.07\n", {"column": "r", "where": {"i": "Spread"}}, 0.07),
        ("i,r\n1,0.9\n2,0.8\nSpread,0.07\n", {"column": 2}, 0.8),
        ("part mass\nrib 1\n------\nspar 2\nskin 4\n------\nAll 7\n", {"column": "mass", "take": "sum"}, 7),
        ("part mass\nrib 1\n------\nspar 2\n------\nskin 4\n", {"column": "mass", "take": "sum"}, 7),
        ("t    u\n0.5  1.5\n1.0  2.5\n\nsteps: 100\n", {"column": 2}, 2.5),
        ("load,s\nidle,50\nmean,120\npeak,90\n", {"column": "s", "take": "max"}, 120),
        ("case,s\nmin,50\nusual,120\nmax,210\n", {"column": "s", "take": "max"}, 210),
        ("case,s\nup,50\ndown,120\nMean,85\nMax,120\n", {"column": "s", "take": "sum"}, 170),
        ("part,m\nwing,5\nSubtotal,5\nfin,3\nTotal mass,8\n,8\n", {"column": "m", "take": "sum"}, 8),
        (
            "(REAL/IMAGINARY)\n\n  ID     T1     T2\n   1   0.50   0.25\n       9.00   8.00\n",
            {"column": "T1"},
            "complex",
        ),
        (
            "    ID.       FIBER        NORMAL-X     VON MISES\n0       6   -1.25E-01     -1.1E+01     7.100E+01\n",
            {"column": "NORMAL-X"},
            -11,
        ),
        ("Go\ni T\n1 5\n2 6\nGo\ni T p\n3 7 1\n", {"column": "T"}, [6, 7]),
        ("i f\n1 5.0\n2 4.0\n3* 3.0\n", {"column": "f"}, 3),
        ("t,F\n1798761600,1\n1798761601,2\n", {"column": "F", "where": {"t": 1798761600}}, 1),
        ("t/s  F/kN\n0  1.5\n", {"column": "F/kN", "unit": "N"}, 1500),
        ("name,value,unit\nforce,2.5,kN\n", {"column": "value", "unit": "N"}, 2500),
        ("t;F\n0,5;1.250,5\n1,0;2.500\n", {"column": "F"}, 2500),
        ("┌───┬─────┐\n│ i │ r   │\n├───┼─────┤\n│ 1 │ 0.5 │\n└───┴─────┘\n", {"column": "r"}, 0.5),
        ("   A    B    C    D\n 1.5  2.5  3.5  4.5\n   E    F    G H (K)\n 5.5  6.5  7.5  8.5\n", {"column": "D"}, 4.5),
        (
            page(1, "ONE-POINT FORCES", AXES, grid(9, 4, 0, 0, 0, 0, 0)),
            {"column": "T1", "after": "one-point forces"},
            4,
        ),
        ("node,p\n10,4\n15,5\nJ7,9\n", {"column": "p", "take": "max"}, 9),
        ("node,p\n10,4\n15,5\nLake,9\n1,3\n", {"column": "p", "take": "max"}, "not clear"),
        ("i r\n1 0.9\n2 0.8\n\ntolerance 1e-6\nsteps 100\n", {"column": "r"}, 0.8),
        ("i r\n1 0.9\n2 0.8\n3 0.7\n500 steps\n", {"column": "i"}, 3),
        ("part    mass\nrib      1.5\nspar     2.5\n\nrho 2700\n", {"column": "mass", "take": "sum"}, 4),
        ("part    mass\nrib      1.5\nspar     2.5\n\nskin     3.5\n", {"column": "mass", "take": "sum"}, 7.5),
        ("part,mass,cost\nrib,1,5\nspar,2,6\n\ndensity,2700\n", {"column": "mass", "take": "sum"}, 3),
        ("part,mass\nrib,1\nspar,2\n\ndensity,2700\n", {"column": "mass", "take": "sum"}, "not clear"),
        ("month\tload\tpeak\nMay\t1\t2\n\n\tExtremes\nTime of peak\t900\t800\n", {"column": "load", "take": "max"}, 1),
        (
            "  Flow  [kg/s]\n inlet   1.5\n------\n   Net   0.0\n\n  Heat   [W]\n inlet  -9.5\n",
            {"column": "[kg/s]", "where": {"Flow": "inlet"}},
            1.5,
        ),
        ("i r\n\nThe run has stopped.\nTimes\n1 0.5\n", {"column": "r"}, "no rows"),
        ("   step   force\n   ---- -------\n@     3  1.5D-05\n", {"column": "force"}, 1.5e-5),
        (TAGGED, {"column": "total"}, 4.5),
        (ENERGIES.format(1, 7) + ENERGIES.format(2, 8), {"column": "Bond"}, 2),
        (
            ENERGIES.format(1, 7) + "  A V E R A G E S\n\n" + ENERGIES.format(2, 8),
            {"column": "Total"},
            "different tables",
        ),
        ("Wing\nx y\n1 2\n2 3\n\nTail\nx y\n3 5\n", {"column": "y"}, [3, 5]),
        (" i  r\n 1  0.5\n 2  0.4\nreversed flow in 3 faces.\n i  r\n 3  0.3\n", {"column": "r"}, 0.3),
        (
            "1. Use\n2. Heat\n\n1. Use\n------\n a  n\n x  1\n\n2. Heat\n-------\n a  n\n x  2\n",
            {"column": "n", "after": "Heat"},
            2,
        ),
        ("*Step = 1\n1 0.5\n*Step = 2\n1 0.75\n", {"column": 2}, 0.75),
        ("t,1,2\nsecond,Volt,Volt\n0.0,0.5,0.25\n", {"column": 2, "take": "max"}, 0.5),
        ("t\tu\tComment\n0\t1,5\n1\t2,5\n", {"column": "u"}, 2.5),
        ("t u\n0 9\n1 2\n2 4\n3 9\n", {"column": "u", "where": {"t": {"min": 1, "max": 2}}, "take": "mean"}, 3),
        ("t u\n0 9\n1 2\n2 4\n3 8\n", {"column": "u", "where": {"t": [1, 2]}, "take": "max"}, 4),
        ("t u\n0 9\n1 2\n2 4\n", {"column": "u", "where": {"t": {"min": 1}}, "take": "max"}, 4),
        ("t u\n0 9\n", {"column": "u", "where": {"t": [1, 2]}}, "no row has t = 1 to 2; the rows have 0"),
    ],
    ids=short,
)
def test_rows(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, **output)


GAPS = [
    "\n",
    "# checkpoint 7\n",
    "Warning: 3 cells are bad\n",
    "Wrote file {i}.\n",
    "\nTime = {i}\n{header}",
    "{other}{header}",
]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([",", ";", "\t", "   ", " | "]), st.sampled_from(["sum", "max", "last"]))
def test_reading_in_bulk_and_in_pieces_changes_nothing(tmp_path_factory, seed, mark, take):
    chance, folder = random.Random(seed), tmp_path_factory.mktemp("t")
    header, other = f"i{mark}u{mark}v\n", f"\np{mark}q{mark}r\n7{mark}9e9{mark}9e9\n\n"
    content, values, gaps = header, [], chance.sample(GAPS, 2)
    for i in range(1, 60):
        values.append(round(chance.gauss(0, 9), chance.choice([1, 6])))
        content += f"{i}{mark}{values[-1]}{mark}{-i}\n"
        content += (
            chance.choice(gaps).format(i=i, header=header, other=other) if 2 < i < 59 and chance.random() < 0.4 else ""
        )

    def result():
        labels = Labels()
        try:
            return read(folder, content, labels, column="u", take=take), labels.origins
        except AsktellError as error:
            return str(error).partition("\n")[0]

    line_by_line = result()
    assert not isinstance(line_by_line, str)
    assert line_by_line[0] == {"sum": math.fsum(values), "max": max(values), "last": values[-1]}[take]
    with pytest.MonkeyPatch.context() as patch:
        for module, name, value in [
            (bulk, "ROWS_TO_LEARN", 2),
            (bulk, "GAPS_TO_LEARN", 1),
            (text, "PIECE_BYTES", 150),
            (scan, "AHEAD", 200),
        ]:
            patch.setattr(module, name, value)
        assert result() == line_by_line


def test_a_long_table_that_starts_again_or_breaks_off_is_noticed(tmp_path):
    run = "i u\n" + "".join(f"{i} 0.5\n" for i in range(20))
    expect(tmp_path, run * 40, "starts again in line 23", column="u", take="sum")
    expect(tmp_path, None, "starts again in line 821", column="u", take="sum", last=21)
    expect(tmp_path, None, 10, column="u", take="sum", last=20)
    expect(tmp_path, run * 40 + "20 *****\n", "not a finite number", column="u", take="max")
    expect(tmp_path, run * 40 + "20 0.5 7\n", "line 841 has 3", column="u")
