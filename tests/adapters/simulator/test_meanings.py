"""An entry gives one value, or is refused with the entries that choose each of its meanings."""

import pytest
from reading import expect, offered, read, short

from asktell.adapters.simulator.labels import Labels
from asktell.adapters.simulator.settings import Output
from asktell.adapters.simulator.suggestions import advice

STATISTICS = """\
frame 1
U = -4
frame 2
U = -6

     M E A N S   O V E R   2   F R A M E S
U = -5

     S P R E A D
U = 1
"""
PARTS = "Wing\nmass = 5\nspan = 9\n\nTail\nmass = 2\n"
BALANCES = """\
Water Balance
=============
No flow.

Salt Balance
============
error = 0.5
error = 0.25

Heat Balance
============
Wall
----
error = 3
Roof
----
error = 4
"""
LOG = """\
*** Solver 3.1 ***

Starting time loop

Time = 1
drag = 0.9

Writing fields
Time = 2
drag = 0.7
*** WARNING ***

Time = 3
drag = 0.6

End
"""


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        ("mass = 0\n[09:15:02] mass = 7.5\n", {"key": "mass"}, [0, 7.5]),
        ("Mon 09:15:02 mass = 1\nTue 09:15:03 mass = 7.5\n", {"key": "mass"}, 7.5),
        ("mass = 7.5\n[09:15:02] mass = 7.5\n", {"key": "mass"}, 7.5),
        ("wing: mass = 5\ntail: mass = 2\n", {"key": "mass"}, [5, 2]),
        ("wing: mass = 5\ntail: mass = 5\n", {"key": "mass", "take": "sum"}, [5, 5]),
        ("frequency = 3\nMode 2 frequency = 9\n", {"key": "frequency"}, [3, 9]),
        ("mass 4\nmass = 5\n", {"key": "mass"}, [4, 5]),
        ("Mass = 4\nmass = 5\n", {"key": "mass"}, [4, 5]),
        ("for u, first = 1, last = 2\nfor p, first = 3, last = 4\n", {"key": "last"}, [2, 4]),
        ('print "mass = ${m}"\nmass = 5\n', {"key": "mass"}, 5),
        ("stress = 77 212.5\n", {"key": "stress"}, [77, 212.5]),
        ("stress = 77 212.5 MPa\n", {"key": "stress"}, [77, 212.5, 77212.5]),
        ("stress = 4077 212.5 MPa\n", {"key": "stress", "take": "max"}, [4077, 212.5]),
        ("Inflow ......   1.5   2.5\n", {"key": "Inflow"}, [1.5, 2.5]),
        ("Total,1.5,2.5,3.5\n", {"key": "Total"}, [1.5, 2.5, 3.5]),
        ("force = [1.5, 2.5]\n", {"key": "force"}, [1.5, 2.5]),
        ("force = (1.5 2.5)\n", {"key": "force"}, [1.5, 2.5]),
        ("T = 300, 5 steps\n", {"key": "T"}, 300),
        ("energy : -2.5 Eh   -68.0 eV\n", {"key": "energy"}, -2.5),
        ("Cl = 0.03\n", {"key": "CL"}, [0.03]),
        ("Cltot = 0.03\nCLtot = 0.8\nCltot = 0.04\n", {"key": "CLtot"}, 0.8),
        ("MASS = 3\n", {"key": "mass"}, 3),
        ("SAG = 3\n", {"key": "sag"}, 3),
        ("alpha Cl\n1 0.03\n", {"column": "CL"}, [0.03]),
        ("ALPHA DRAG\n1 0.03\n", {"column": "drag"}, 0.03),
        ('{"Cl": 0.03}', {"json": "CL"}, "no 'CL'"),
        ("rise = 12m\n", {"key": "rise"}, [0.012, 12]),
        ("mass = 5\n# mass = 9\n", {"key": "mass"}, [5, 9]),
        ("mass,5,25\n", {"key": "mass"}, "several numbers"),
        ("force,2.5,kN\n", {"key": "force", "unit": "N"}, 2500),
        ("H [kN] = 2.5\n", {"regex": "^H .* = {number}", "unit": "N"}, 2500),
        ("stress = - 12.5\n", {"key": "stress"}, "stands apart"),
        ("took: 1 day, 2:03:04\n", {"key": "took"}, "a duration"),
        ("Part: wing\nmass = 5\nPart: tail\nmass = 2\n", {"key": "mass"}, [5, 2]),
        ("wing:\n  mass: 5\ntail:\n  mass: 2\n", {"key": "mass"}, [5, 2]),
        ("wing\n{\n  mass 5;\n}\ntail\n{\n  mass 2;\n}\n", {"key": "mass"}, [5, 2]),
        ("WING\nno result\n\nTAIL\nmass = 2\n", {"key": "mass", "after": "WING"}, "no line"),
        (STATISTICS, {"key": "U"}, [-6, -5, 1]),
        (STATISTICS, {"key": "U", "after": "frame"}, -6),
        (STATISTICS, {"key": "U", "after": "frame 1"}, -4),
        (STATISTICS, {"key": "U", "after": "means"}, -5),
        (STATISTICS, {"regex": "U = {number}", "after": "M E A N S"}, -5),
        (STATISTICS, {"key": "U", "take": "first"}, -4),
        ("----------\n  4.  STEPS\n----------\nU = 1\nU = 2\n\n  M E A N S\nU = 1.5\n", {"key": "U"}, [2, 1.5]),
        (PARTS, {"key": "mass"}, [5, 2]),
        (PARTS, {"key": "mass", "take": "max"}, [5, 2, 5]),
        (PARTS, {"key": "mass", "after": "Wing"}, 5),
        (PARTS.replace("\n\n", "\n"), {"regex": "mass = {number}", "after": "Wing"}, 5),
        ("Wing:\nnot sized\nTail:\nmass = 2\n", {"key": "mass", "after": "Wing"}, "no line"),
        ("Load case 1\nLoad case 2\nsag = 2\n", {"key": "sag", "after": "Load case 1"}, "no line"),
        ("[wing]\nmass = 5\n[tail]\nmass = 2\n", {"key": "mass", "after": "wing"}, 5),
        ("== Up ==\nsag = 5\n== Down ==\nsag = 2\n", {"key": "sag"}, [5, 2]),
        ("Case A: sag = 5\nCase B: sag = 2\n", {"key": "sag", "after": "Case A"}, 5),
        ("Time = 1\nsag = 5\nTime = 2\nsag = 2\n", {"key": "sag", "after": "Time = 1"}, 5),
        (BALANCES, {"key": "error", "after": "Water Balance"}, "no line 'error = ...' after"),
        (BALANCES, {"regex": "error = {number}", "after": "Water Balance"}, "no match"),
        (BALANCES, {"key": "error", "after": "Salt Balance", "take": "sum"}, 0.75),
        (BALANCES, {"key": "error", "after": "Heat Balance"}, [3, 4]),
        (BALANCES, {"key": "error", "after": ["Heat Balance", "Wall"]}, 3),
        (BALANCES, {"key": "error", "after": "Air Balance"}, "no heading 'Air Balance'"),
        ("Loads\n=====\nF = 1\n\nLoads at rest\n=============\nF = 2\n", {"key": "F", "after": "Loads"}, 1),
        ("Loads\n=====\nNone.\n\nLoads at rest\n=============\nF = 2\n", {"key": "F", "after": "Loads"}, "no line"),
        (
            "Loads at rest\n=====\nn F\n1 2\n\nLoads\n=====\nn F\n1 3\n",
            {"column": "F", "after": "Loads", "take": "first"},
            3,
        ),
        (LOG, {"key": "drag"}, 0.6),
        (LOG, {"key": "drag", "after": "Starting time loop"}, 0.6),
        ("Iteration 1\nf = 3\n\nIteration 2\nf = 2\n\nConverged\nf = 1\n", {"key": "f"}, 1),
    ],
    ids=short,
)
def test_names(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, **output)


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        ("i r\n1 4.5678e-03\n2 4.5432e-03\n3 4.54", {"column": "r"}, "cut off inside a number"),
        ("i r\n1 4.5678e-03\n2 4.5432e-0", {"column": "r"}, "cut off inside a number"),
        ("i,r\n1,0.25000\n2,0.12500\n3,0.1", {"column": "i"}, "cut off inside a number"),
        ("r = 0.987654\nr = 0.876543\nr = 0.76", {"key": "r"}, "cut off inside a number"),
        ("r = 4.5678e-03\nr = 4", {"regex": "r = {number}"}, "cut off inside a number"),
        ("i r\n1 4.5678e-03\n2 4.5432e-03", {"column": "r"}, 4.5432e-3),
        ("i r\n1 0.125\n2 0.375\n3 0.5", {"column": "r"}, 0.5),
        ("i r\n1 1.25e-05\n2 0.0005", {"column": "r"}, 0.0005),
        ("i r\n1 0.1234567890123456\n2 0.6543210987654321\n3 0.25", {"column": "r"}, 0.25),
        ("a = 1.5000e+00\nb = 2.5000e+00\nn = 3", {"key": "n"}, 3),
        ("r = 4.5", {"key": "r"}, 4.5),
    ],
    ids=short,
)
def test_a_file_that_is_cut_off_is_told_from_one_without_a_last_line_end(tmp_path, content, output, wanted):
    expect(tmp_path, content, wanted, **output)


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("Peak stress at node 4077 is 212.5 MPa", [212.5]),
        ("Peak stress in element 4077 is 212", [212]),
        ("Peak stress was found at node 4077", []),
        ("Peak stress of 212.5 after 0.75 s", [212.5, 0.75]),
        ("Peak stress 1m23.5s", []),
        ("  212.5   | Peak stress", [212.5]),
    ],
)
def test_an_entry_that_is_offered_gives_the_quantity_and_not_a_count(tmp_path, line, wanted):
    (tmp_path / "out").write_text(f"Solved in 3 steps\n{line}\n")
    assert offered(tmp_path, advice("a", Output(file="out", key="Peak stress"), "out", tmp_path, [])) == wanted


@pytest.mark.parametrize(
    ("content", "output", "origin"),
    [
        (BALANCES, {"key": "error", "after": "Salt"}, "out, line 8, under 'Salt Balance'"),
        (BALANCES, {"regex": "error = {number}", "take": "max"}, "out, line 17, under 'Roof'"),
        ("mass =\n\n   7.5\n", {"key": "mass"}, "out, line 3"),
        ("== Modes ==\nn f\n1 5\n2 9\n3 7\n", {"column": "f", "take": "max"}, "out, line 4, under 'Modes'"),
        ("n f\n1 5\n2 9\n3 7\n", {"column": "f", "take": "mean", "last": 2}, "out, lines 3 to 4"),
        ("a b\nc\n1 2\n3\n", {"column": "c"}, "out, line 4"),
        ('{"totals": {"mass": 3}}', {"json": "totals.mass"}, "out, under 'totals.mass'"),
    ],
    ids=short,
)
def test_every_value_has_its_place(tmp_path, content, output, origin):
    labels = Labels()
    read(tmp_path, content, labels, **output)
    assert labels.origins == {"a": origin}
