"""A shear frame of three storeys that yield, in OpenSeesPy. The units are tonnes, kN, m and s."""

from collections.abc import Sequence

import openseespy.opensees as ops

STEP, SUBSTEPS = 0.02, 2
MASS = 100.0  # of a floor
STIFFNESSES = (60e3, 50e3, 35e3)
YIELD_SHEARS = (900.0, 750.0, 450.0)
HARDENING = 0.1
DAMPING = 0.008  # times the first stiffness: 4% in the first mode


def drifts(x: Sequence[float]) -> list[list[float]]:
    """Each storey's drift at the times of the ground's values. The pga has already scaled those."""
    *ground, strength, _pga = map(float, x)
    floors = range(1, len(STIFFNESSES) + 1)

    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for floor, stiffness, shear in zip(floors, STIFFNESSES, YIELD_SHEARS, strict=True):
        ops.node(floor, 0.0, "-mass", MASS)
        ops.uniaxialMaterial("Steel01", floor, strength * shear, stiffness, HARDENING)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1, "-doRayleigh", 1)
    ops.rayleigh(0.0, 0.0, DAMPING, 0.0)
    # The last value stands twice, since rounding may put the last time just beyond the series.
    ops.timeSeries("Path", 1, "-dt", STEP, "-values", *ground, ground[-1])
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)

    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-10, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")

    histories = [[0.0] for _ in floors]
    for _ in ground[1:]:
        if ops.analyze(SUBSTEPS, STEP / SUBSTEPS) != 0:
            raise RuntimeError(f"OpenSees did not converge at t = {ops.getTime():.2f}.")
        for floor, history in zip(floors, histories, strict=True):
            history.append(ops.nodeDisp(floor, 1) - ops.nodeDisp(floor - 1, 1))
    return histories
