"""The layouts that real solvers write, in samples made for these tests."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.command import readers
from localsus_cli.models.command.readers import EveryMatch, JsonKey, LastLine, LastMatch
from localsus_cli.models.command.table_reader import Column

NGSPICE = """Node                Voltage
----                -------
in                        0
out                       0

No. of Data Rows : 3
                    Transient Analysis  Mon Jan  5 10:00:00  2026
-----------------------------------------------
Index   time            v(out)          v(in)
-----------------------------------------------
0\t0.000000e+00\t1.000000e-01\t7.000000e+00\t
1\t1.000000e-03\t6.000000e-01\t7.000000e+00\t
\f
Index   time            v(out)          v(in)
-----------------------------------------------
2\t2.000000e-03\t4.000000e-01\t7.000000e+00\t
{}
Total analysis time (seconds) = 0.001

DRAM currently available = 2000.5 MB.
Stack = 0 bytes.
"""
SECOND_PART = "\nIndex   time    v(a)    v(b)\n------\n0\t0.0e+00\t9.0e+00\t8.0e+00\t\n"

ABAQUS_STEP = """1

   Abaqus 2024                    Date 05-Jan-2026   Time 10:00:00
                       STEP    {0}  INCREMENT    1
 PROCESS      FLOATING PT.       MINIMUM MEMORY        MEMORY TO
              OPERATIONS            REQUIRED          MINIMIZE I/O
             PER ITERATION           (MB)               (MB)

     1          4.00E+05               14                 25

   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET TIP

       NODE FOOT-  U1             U2             U3
            NOTE

         7      1.0000000E-03 -{0}.5000000E+00  0.0000000E+00
         8      2.0000000E-03 -{0}.2500000E+00  0.0000000E+00

 MAXIMUM         2.0000E-03  -{0}.250       0.000
 AT NODE                 8           8           7

 MINIMUM         1.0000E-03  -{0}.500       0.000
 AT NODE                 7           7           7

   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET ROOT

       NODE FOOT-  RF1            RF2            RF3
            NOTE

         1      0.0000000E+00  {0}.0000000E+03  0.0000000E+00

 TOTAL           0.000       9999.       0.000

"""
ABAQUS = ABAQUS_STEP.format(1) + ABAQUS_STEP.format(2) + "   JOB TIME SUMMARY\n  USER TIME (SEC) = 0.1\n"

CALCULIX_STEP = """
 displacements (vx,vy,vz) for set TIP and time  0.{0}000000E+01

        41  3.000000E-14 -{0}.500000E+00  1.000000-100

 forces (fx,fy,fz) for set ROOT and time  0.{0}000000E+01

         1  4.000000E+03  {0}.000000E+03  2.000000E-08

 total force (fx,fy,fz) for set ROOT and time  0.{0}000000E+01

        4.000000E+03  9.000000E+03  2.000000E-08

 stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set BEAM and time  0.{0}000000E+01

         1   1 -{0}.000000E+01  0.0E+00  0.0E+00  0.0E+00  0.0E+00  0.0E+00
         1   2  {0}.500000E+01  0.0E+00  0.0E+00  0.0E+00  0.0E+00  0.0E+00
"""
CALCULIX = CALCULIX_STEP.format(1) + CALCULIX_STEP.format(2)

FOAM = """# Force
# CofR  : (0 0 0)
#
# Time      \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)
1           \t(1.5e+00 2.5e+00 0)\t(1e-01 2e-01 3e-01)
2           \t(3.5e+00 4.5e+00 0)\t(4e-01 5e-01 6e-01)
"""
OLD_FOAM = "# Time forces(pressure viscous)\n0.5\t((1 2 3) (4 5 6))\n1\t((7 8 9) (10 11 12))\n"
TOUCHING = "    41 1.0000E+00 2.0000E+00 3.0000E+00\n    41-1.2345E+00-2.3456E-01 9.0000E+00\n"
SECOND = LastMatch(r"^\s+41\s+\S+\s+(\S+)")


@pytest.fixture
def find(tmp_path):
    def find(reader, text):
        (tmp_path / "out").write_text(text)
        return reader.find(tmp_path / "out")

    return find


def brief(value):
    return str(value)[:40]


@pytest.mark.parametrize(
    ("reader", "text", "expected"),
    [
        *((Column(name, "all"), NGSPICE.format(""), [0.1, 0.6, 0.4]) for name in ("v(out)", 3)),
        *((Column(name), NGSPICE.format(""), 2e-3) for name in ("time", 2)),
        (Column("v(out)"), NGSPICE.format(SECOND_PART), 0.4),
        (Column("v(b)"), NGSPICE.format(SECOND_PART), 8),
        (Column(4), "Index frequency v(out)\n0\t1.0e+01\t9.0e-01,\t-6.0e-02\t\n", -0.06),
        (Column("U2", "all"), ABAQUS, [-1.5, -1.25, -2.5, -2.25]),
        (Column("RF2", "all"), ABAQUS, [1000, 2000]),
        (Column(3, "min", "NODE SET TIP"), ABAQUS, -2.5),
        (Column("vy", "all"), CALCULIX, [-1.5, -2.5]),
        (Column("vz"), CALCULIX, 1e-100),
        (Column("sxx", "all"), CALCULIX, [-10, 15, -20, 25]),
        (Column("fy", "last", "forces"), CALCULIX, 2000),
        (Column(2, "last", "total force"), CALCULIX, 9000),
        (
            Column(3, "all"),
            "".join(CALCULIX_STEP.format(n).split(" forces")[0] for n in (1, 2)),
            [-1.5, -2.5],
        ),
        (Column("total_y", "all"), FOAM, [2.5, 4.5]),
        (Column("viscous_z"), FOAM, 0.6),
        (Column(2), FOAM, 3.5),
        (Column(6), OLD_FOAM, 11),
        (Column("Cd"), "# Time \tsolver\tCd\tconverged\n1 \tGAMG\t0.3\tfalse\n", 0.3),
        (Column("c"), "a\tb c\n1\t2 3\n", 3),
        (Column("tip load"), "t\ttip load\n1\t2\n", 2),
        (Column("b"), "a\tb\tc\n1\t2\t\n", 2),
        *((Column(name), "t,u\n1,1\n2,2\nsum,3\n", 2) for name in ("u", 2)),
        (Column("u", "max"), "t u\n1 1\n2 2\n-----\nTotal: 3\nMean 1.5\n", 2),
        (Column("u", "all"), "t,u\n1,1\nsubtotal,1\n2,2\n,\n", [1, 2]),
        (Column("u"), "what,u\nmin,1\nmax,2\n", 2),
        (Column(2, "all"), "wind 1\nsnow 2\n", [1, 2]),
        (Column(2, "all"), "2026-01-05,1\n2026-01-06,2\n", [1, 2]),
        *((Column("u", "all"), f"t u\n{units}\n1 5\nt u\n2 6\n", [5, 6]) for units in ("s mm", "[1] (1/s)")),
        (Column(2, "all"), "t u\ns mm\n1 5\nt u\ns mm\n2 6\n", [5, 6]),
        (Column("u"), "t (s) u [mm]\n1 5\n", 5),
        (Column("u"), "| t | u |\n|---|---|\n| 1 | 5 |\n", 5),
        (Column("u", "all"), "t u\n1 5\nWarning: u at step 2 is cut\n2 6\n", [5, 6]),
        *((Column("u"), f"t u\n1 5\n{end}\n", 5) for end in ("\n1 row written", "time: 0.3")),
        (Column("u", "all"), "t u\n--\n1 5\n--\n2 6\n--\n3 7\n--\n", [5, 6, 7]),
        (Column(3), TOUCHING, -0.23456),
        (SECOND, TOUCHING, -0.23456),
        (SECOND, "    41 -1.2345E+00-2.3456E-01\n    42 1.0 2.0\n", -0.23456),
        (LastMatch(r"^    41.{11}(.{11})"), TOUCHING, -0.23456),
        (LastMatch(r"^.{8}(.{8})"), "1234.5671234.568", 1234.568),
        (LastMatch(r"tip = ([0-9.]+)"), "tip = 1.5-100", 1.5e-100),
        (EveryMatch(r"u = (\S+)", "all"), "u = 1\nv = 2\nu = 3D0\n", [1, 3]),
        (EveryMatch(r"u = (\S+)", "max"), "u = 4\nu = 3\n", 4),
        (EveryMatch(r"u = (.*)", "all"), "u = [1.5, 2, 3]\n", [1.5, 2, 3]),
        (EveryMatch(None, "all"), "# u\n1\n\n2 3\n", [1, 2, 3]),
        (JsonKey("u"), '{"u": [1, 2.5]}', [1, 2.5]),
        (JsonKey("steps[*].u"), '{"steps": [{"u": 1}, {"u": 2}]}', [1, 2]),
    ],
    ids=brief,
)
def test_the_right_value(find, reader, text, expected):
    assert find(reader, text).value == expected


@pytest.mark.parametrize(
    ("reader", "text", "quote"),
    [
        (Column(3), NGSPICE.format(SECOND_PART), "Index time v(a) v(b)"),
        (Column("v(out)"), "Index frequency v(out)\n0\t1.0e+01\t9.0e-01,\t-6.0e-02\t\n", "9.0e-01, -6.0e-02"),
        (Column("V(out)"), NGSPICE.format(""), "Did you mean 'v(out)'"),
        (Column(3), CALCULIX, "forces (fx,fy,fz)"),
        (Column("fy"), CALCULIX, "total force"),
        (Column(3), ABAQUS, "'table'"),
        (Column("U2"), ABAQUS + " NODE FOOT- U2\n ALL VALUES IN THIS TABLE ARE ZERO\n", "ARE ZERO"),
        (Column("forces"), OLD_FOAM, "no row"),
        (Column("Time"), OLD_FOAM, "((1 2 3) (4 5 6))"),
        (Column("u"), "case,u\nwind,1\nsnow,2\nsum,3\n", "sum,3"),
        *(
            (Column("u"), f"t,u\n1,1\n{row}\n", row)
            for row in ("Gesamt,3", ",3", "n/a,n/a", "2,(3)", "2,3,4")
        ),
        (Column("u"), "case,u\nwind,1\nsnow,failed\n", "snow,failed"),
        (Column("u"), "t u\n1 1\n2 diverged at once\n", "2 diverged"),
        (Column("u"), "t u\n1 1\nx y\n2 2\n", "x y"),
        *(
            (Column("u"), f"t u\n1 5\n2 6\n{end}\n", quote)
            for end, quote in [("---\n3 11", "3 11"), ("TOTAL\n3 11", "TOTAL"), ("Error at step 3", "Error")]
        ),
        (Column("u"), "case,u\nwind,1\nTotal load,1\n", "Total load"),
        (Column("u"), "u,u\n1,2\n", "u,u"),
        (Column("u"), "t\tu\n1,5\t2,5\n", "2,5"),
        (Column("u"), "t;u\n1;1 234\n", "1 234"),
        (Column(2, "max"), "Nodes 30\n1 0.5\n2 0.7\n", "Nodes 30"),
        (Column(2), "1 12.345-23.456 7.0\n", "12.345-23.456"),
        (SECOND, " 41 -12.345-23.456 7.0\n", "-12.345-23.456"),
        (SECOND, " 41 1.2345E+001.2345E+00 7.0\n", "E+001.2345"),
        (SECOND, " 41 1.234******** 7.0\n", "1.234****"),
        (EveryMatch(r"u = (\S+)", "all"), "u = 1\nu = NaN\n", "line 2, 'u = NaN'"),
        (EveryMatch(None, "all"), "1,5\n", "'1,5'"),
        (JsonKey("u"), '{"u": [1, null]}', "u[1]"),
        (JsonKey("u"), '{"u": [[1], [2]]}', "u[0]"),
        (JsonKey("u"), '{"u": []}', "'[]'"),
    ],
    ids=brief,
)
def test_a_message_that_quotes_the_line(find, reader, text, quote):
    with pytest.raises(RunFailed) as caught:
        find(reader, text)
    assert quote in str(caught.value)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.floats(-1e90, 1e90).filter(lambda x: abs(x) > 1e-90)] * 3), min_size=1))
def test_full_fortran_fields_are_read_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "fields"
    path.write_text("".join(f"{7:5}" + "".join(f"{x:12.5E}" for x in row) + "\n" for row in rows))
    expected = [float(f"{row[1]:.5E}") for row in rows]
    assert Column(3, "all").find(path).value == expected
    assert EveryMatch(r"^ +7\s+\S+\s+(\S+)", "all").find(path).value == expected


@pytest.mark.parametrize("reader", [LastLine(), LastMatch(r"^(5\S+)"), Column(1, "max")])
def test_the_line_is_counted_from_the_start_of_a_long_file(find, tmp_path, monkeypatch, reader):
    monkeypatch.setattr(readers, "WINDOW_BYTES", 256)
    monkeypatch.setattr(readers, "MATCH_BYTES", 64)
    found = find(reader, "1.5\n" * 999 + "5.5\n\n")
    assert (found.value, readers.line_number(tmp_path / "out", found.line, found.offset), found.text) == (
        5.5,
        1000,
        "5.5",
    )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the system package ngspice")
def test_the_pages_of_real_ngspice(tmp_path):
    (tmp_path / "rc.cir").write_text(
        "RC\nV1 in 0 pulse(0 1 0 1n)\nR1 in out 1k\nC1 out 0 1u\n.tran 20u 3m\n"
        ".print tran v(out) v(in) i(V1) v(in,out) v(0,out)\n.end\n"
    )
    with (tmp_path / "log").open("w") as log:
        subprocess.run(["ngspice", "-b", "rc.cir"], cwd=tmp_path, stdout=log, check=True)
    out, rest = (np.array(Column(name, "all").find(tmp_path / "log").value) for name in ("v(out)", "v(in)"))
    assert len(out) == len(rest) > 150
    assert out[-1] == pytest.approx(1 - np.exp(-3), rel=1e-3)
    assert Column("time").read(tmp_path / "log") == 3e-3
