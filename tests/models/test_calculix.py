"""Tables that the real CalculiX writes for a bar of 10 x 1 x 1 with E = 200000, under a pull."""

import shutil
import subprocess

import pytest

from localsus_cli.config.fields import SettingError
from localsus_cli.config.model.command import _output
from localsus_cli.config.model.keys import OutputSettings
from localsus_cli.models.attempts import RunFailed
from tests.programs import build, evaluate, script
from tests.support import ROOT

BAR = """*NODE
1,0,0,0
2,10,0,0
3,10,1,0
4,0,1,0
5,0,0,1
6,10,0,1
7,10,1,1
8,0,1,1
*NSET,NSET=TIP
2
*NSET,NSET=TIP-2
1
*MATERIAL,NAME=STEEL
*ELASTIC
200000,0
*DENSITY
7.8e-9
"""
BRICK = """*ELEMENT,TYPE=C3D8,ELSET=E
1,1,2,3,4,5,6,7,8
*NSET,NSET=ROOT
1,4,5,8
*NSET,NSET=END
2,3,6,7
*SURFACE,NAME=CUT
1,S4
*BOUNDARY
ROOT,1,3
"""
SECTION = "*SOLID SECTION,ELSET=E,MATERIAL=STEEL"
SOLID = f"{BAR}{BRICK}{SECTION}\n"
SHELL = BAR + (
    "*ELEMENT,TYPE=S4,ELSET=E\n1,1,2,3,4\n*NSET,NSET=END\n2,3\n*SHELL SECTION,ELSET=E,MATERIAL=STEEL\n0.5\n"
    "*BOUNDARY\n1,1,6\n4,1,6\n"
)
BEAM = BAR + (
    "*ELEMENT,TYPE=B31,ELSET=E\n1,1,2\n*NSET,NSET=END\n2\n*BEAM SECTION,ELSET=E,MATERIAL=STEEL,SECTION=RECT\n"
    "0.5,0.5\n0,0,1\n*BOUNDARY\n1,1,6\n"
)
TIP, STRESS = "*NODE PRINT,NSET=TIP\nU\n", "*EL PRINT,ELSET=E\nS\n"
FILE = "*NODE FILE,NSET=TIP\nU\n"
TURNED = "0,1,0,-1,0,0\n"


def step(kind, load=None, prints=TIP, options=""):
    """A load of 25 on each node of the brick's end gives a stress of 100, and moves the tip by 0.005."""
    return f"*STEP{options}\n*{kind}\n" + f"*CLOAD\nEND,1,{load}\n" * bool(load) + prints + "*END STEP\n"


PULL = step("STATIC", 25, TIP + TIP.replace("TIP", "TIP-2") + STRESS)
EVERYTHING = (
    "*EL PRINT,ELSET=E,TOTALS=YES\nPEEQ,E,ME,ENER,ELSE,EVOL,EMAS\n*NODE PRINT,NSET=ROOT,TOTALS=YES\nRF\n"
    "*SECTION PRINT,SURFACE=CUT,NAME=S\nSOF\n"
)
DECKS = {
    "solid": SOLID + PULL,
    "shell": SHELL + PULL,
    "beam": BEAM + PULL,
    "turned": f"{BAR}{BRICK}*ORIENTATION,NAME=90\n{TURNED}{SECTION},ORIENTATION=90\n"
    + f"*TRANSFORM,NSET=TIP\n{TURNED}*STEP\n*STATIC\n*DLOAD\n1,P4,-100\n*NODE PRINT,NSET=END\nU\n"
    + f"{STRESS}*END STEP\n",
    "plastic": f"{BAR}*PLASTIC\n1000,0\n{BRICK}{SECTION}\n" + step("STATIC", 25, EVERYTHING),
    "modes": SOLID + step("STATIC", 25, TIP + FILE) + step("FREQUENCY\n2", prints=TIP + FILE),
    "buckle": SOLID + step("STATIC", 25, TIP + STRESS + FILE) + step("BUCKLE\n2", -1, TIP + FILE),
    "only": SOLID + step("FREQUENCY\n2"),
    "lone": SOLID + step("FREQUENCY\n1", prints=TIP + STRESS) + step("STATIC", 25, ""),
    "unlike": SOLID + step("FREQUENCY\n1") + step("STATIC", 25, TIP.replace("TIP", "END")),
    "twice": SOLID + step("FREQUENCY,STORAGE=YES\n2") + step("MODAL DYNAMIC\n1e-5,2e-5", 5) * 2,
    "steps": SOLID
    + step("STATIC", 10, "")
    + step("STATIC", 25)
    + step("STATIC\n0.5,1", 0.01, options=",NLGEOM")
    + step("FREQUENCY,STORAGE=YES\n2")
    + step("MODAL DYNAMIC\n1e-6,2e-6", 5)
    + step("STEADY STATE DYNAMICS\n100,200,2", 5)
    + step("BUCKLE\n1", -1)
    + step("BUCKLE\n1", -2)
    + step("STATIC", 75)
    + step("FREQUENCY\n2"),
}
NODE_2 = r"^\s+2\s+(\S+)\s+\S+\s+\S+$"
IN_FRD = {"file": "frd", "regex": r"^ -1 {9}2(.{12})"}
needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="needs the system package calculix-ccx")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ccx")

    def read(deck, file="dat", **keys):
        if not (folder / f"{deck}.inp").exists():
            (folder / f"{deck}.inp").write_text(DECKS[deck])
            subprocess.run(["ccx", deck], cwd=folder, check=True, capture_output=True)
        found = _output(OutputSettings(**keys)).find(path := folder / f"{deck}.{file}")
        assert found.text.split() == path.read_text().split("\n")[found.line - 1].split()
        return found.value

    return read


@needs_ccx
@pytest.mark.parametrize(
    ("deck", "keys", "expected"),
    [
        *((deck, {"column": "sxx", "row": "all"}, [100] * 8) for deck in ("solid", "shell", "beam")),
        *((deck, {"column": "vx", "table": "set TIP"}, 0.005) for deck in ("solid", "shell", "beam")),
        ("shell", {"column": "syz"}, 0),
        ("shell", {"column": 3, "table": "stresses"}, 100),
        ("shell", {"column": "integ.pnt."}, 8),
        ("solid", {"column": "vx", "table": "set TIP", "row": "all"}, [0.005]),
        ("solid", {"column": 2, "table": "displacements set tip-2"}, 0),
        ("solid", {"column": "vx", "table": "displacements", "row": "all"}, [0.005, 0]),
        ("turned", {"column": "syy", "row": "min"}, 100),
        ("turned", {"column": "vy", "row": "all"}, [-0.005, 0, 0, 0]),
        ("plastic", {"column": "pe", "row": "all"}, [0] * 8),
        ("plastic", {"column": "exx", "table": "strains"}, 5e-4),
        ("plastic", {"column": "fx", "table": "forces"}, -25),
        ("plastic", {"column": "fx", "table": "total force set ROOT"}, -100),
        ("plastic", {"column": "fx", "table": "surface set CUT"}, 100),
        ("plastic", {"column": "energy", "table": "internal energy"}, 0.25),
        ("plastic", {"column": "energy", "table": "internal energy density"}, 0.025),
        ("plastic", {"column": 1, "table": "total volume"}, 10),
        ("plastic", {"column": "mass"}, 7.8e-8),
        *(
            (deck, keys, 0.005)
            for deck in ("modes", "buckle", "lone")
            for keys in ({"column": "vx"}, {"column": "vx", "row": "max"}, {"regex": NODE_2})
        ),
        *((deck, IN_FRD, 0.005) for deck in ("modes", "buckle")),
        ("buckle", {"column": "sxx", "row": "all"}, [100] * 8),
        ("buckle", {"column": "vx", "step": 2}, -2e-4),
        ("buckle", {**IN_FRD, "step": 2}, -2e-4),
        ("lone", {"column": "sxx", "step": 2, "row": "all"}, [100] * 8),
        ("steps", {"column": "vx", "step": 2}, 0.005),
        ("steps", {"column": "vx", "table": "set TIP time 2"}, 0.005),
        ("steps", {"column": "vx", "step": 3, "row": "all"}, [0.0025, 2e-6]),
        ("steps", {"column": "vx", "step": 5, "row": "all"}, [0, 0]),
        ("steps", {"column": "vx", "step": 7}, -2e-4),
        ("steps", {"column": "vx", "step": 8}, -4e-4),
        ("steps", {"regex": NODE_2, "step": 9}, 0.015),
    ],
    ids=str,
)
def test_the_right_value(read, deck, keys, expected):
    assert read(deck, **keys) == pytest.approx(expected, rel=3e-3, abs=1e-9)


@needs_ccx
def test_a_mode_or_an_eigenvalue_is_read_when_it_is_named(read):
    factors = [read("steps", column="factor", step=number) for number in (7, 8)]
    assert factors[0] == pytest.approx(2 * factors[1], rel=1e-5)
    assert read("buckle", column="factor", mode=1) == read("buckle", column="BUCKLING", row="first")
    assert read("modes", column="frequency", row="all") == [
        read("modes", column=4, table="eigenvalue output", mode=mode) for mode in (1, 2)
    ]
    for deck in ("modes", "buckle"):
        for mode in (1, 2):
            in_dat = read(deck, column="vx", mode=mode, row="all")
            assert in_dat == pytest.approx([read(deck, **IN_FRD, mode=mode)], rel=1e-4)
    assert read("only", column="vy", mode=1) != read("only", column="vy", mode=2)
    assert len(read("steps", column="vy", mode=1, step=10, row="all")) == 1


@needs_ccx
@pytest.mark.parametrize(
    ("deck", "keys", "words"),
    [
        ("solid", {"column": "vx"}, "as in table: displacements for set TIP$"),
        ("solid", {"column": "vx", "table": "displacements"}, "two tables"),
        ("solid", {"column": "vx", "table": "set TI"}, "Its tables are: displacements .* for set TIP; "),
        ("solid", {"column": "SXX"}, "Did you mean 'sxx'"),
        ("shell", {"column": 9, "table": "stresses"}, "only 8 columns"),
        ("plastic", {"column": "fx", "table": "set ROOT", "row": "min"}, "total force"),
        ("only", {"column": "vy"}, "only in mode shapes.*mode: 1"),
        ("only", {"column": "vy", "mode": 3}, "nothing of mode 3"),
        ("modes", {"column": 2}, "Say which step|two tables"),
        ("modes", {"regex": r"^\s+2\s+(\S+)"}, "among the eigenvalues.*step: 1"),
        ("modes", {"column": "vx", "step": 2}, "only in mode shapes"),
        ("modes", {"column": "vx", "step": 3}, "nothing of step 3, only of 1, 2"),
        ("steps", {"column": "vx"}, "harmonic results.*step: 1"),
        ("steps", {"column": "vx", "step": 1}, "nothing of step 1|no row"),
    ],
    ids=str,
)
def test_what_is_in_doubt_is_refused(read, deck, keys, words):
    with pytest.raises(RunFailed, match=words):
        read(deck, **keys)


@needs_ccx
@pytest.mark.parametrize(
    ("deck", "keys", "count"), [("unlike", {"table": "set END"}, 4), ("twice", {"step": 2}, 2)]
)
def test_steps_that_an_old_version_leaves_unmarked_are_not_guessed(read, deck, keys, count):
    try:
        outcome = len(read(deck, column="vx", row="all", **keys))
    except RunFailed as error:
        outcome = str(error)
    assert outcome == count or "doesn't show where" in outcome


@pytest.mark.parametrize(
    ("keys", "expected"), [({"step": 2}, 0.005), ({"step": 8}, -4e-4), ({"step": 9}, 0.015)]
)
def test_version_2_23_numbers_its_steps(keys, expected):
    path = ROOT / "tests" / "fixtures" / "calculix-2.23-steps.dat"  # of the deck 'steps'
    assert _output(OutputSettings(column="vx", **keys)).find(path).value == pytest.approx(expected)


@needs_ccx
def test_a_script_that_hides_a_divergence_gives_a_failed_run(tmp_path):
    yielding = f"{BAR}*PLASTIC\n50,0\n{BRICK.replace('C3D8', 'C3D8I')}{SECTION}\n"
    (tmp_path / "bar.inp").write_text(yielding + step("STATIC\n0.2,1,0.05", "{{u}}"))
    script(tmp_path / "run.sh", "ccx bar > bar.log; echo done")
    keys = {"command": "./run.sh", "templates": ["bar.inp"]}
    keys["outputs"] = {"g": {"file": "bar.dat", "column": "vx"}}
    model = build(tmp_path, **keys)
    assert evaluate(model, tmp_path, 5).g == pytest.approx(1e-3)
    assert "bar.log has the line '*ERROR: increment size" in evaluate(model, tmp_path, 25).error
    assert 0.002 < evaluate(build(tmp_path, **keys, check_exit_code=False), tmp_path, 25).g <= 0.0025


def test_the_steps_and_sets_of_abaqus(tmp_path):
    def table(name, value):
        return f" TABLE FOR NODE SET {name}\n\n NODE FOOT- U1 U2\n NOTE\n\n  7  0.0  {value}\n\n"

    (path := tmp_path / "job.dat").write_text(
        f"  S T E P   1   S T A T I C   A N A L Y S I S\n{table('TIP', 0.5)}{table('TIP-2', 0.7)}"
        f"  S T E P   2   C A L C U L A T I O N   O F   E I G E N V A L U E S\n"
        f"  E I G E N V A L U E    N U M B E R     1\n{table('TIP', 1.0)}"
    )
    tip = {"column": "U2", "table": "SET TIP"}
    ways = [{}, {"step": 1}, {"mode": 1}]
    assert [_output(OutputSettings(**tip, **way)).find(path).value for way in ways] == [0.5, 0.5, 1]


def test_a_step_is_part_of_the_model_and_needs_something_to_look_for():
    plain, stepped = (
        _output(OutputSettings(column="vx", **keys)).fingerprint() for keys in ({}, {"step": 2})
    )
    assert (plain, stepped) == ("localsus.stdout column=vx row=last", plain + " step=2")
    with pytest.raises((SettingError, ValueError), match="needs a 'column' or a 'regex'"):
        OutputSettings(step=1)
