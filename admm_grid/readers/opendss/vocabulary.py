"""What the reader does with each of OpenDSS's commands and classes. Whatever is not listed is refused."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


BUILDING_COMMANDS = _words("""
    select enable disable open close calcvoltagebases setkvbase makebuslist reprocessbuses buildy init reset
    setloadandgenkv allocateloads reconductor remove reduce
""")
"""Passed on as they are. `Script` itself handles those that name files, properties or options."""

SKIPPED_COMMANDS = _words("""
    save show plot dump help quit ? panel sample about get export fileedit voltages currents powers seqvoltages
    seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames interpolate alignfile top rotate vdiff summary distribute di_plot
    comparecases yearlycurves visualize closedi doscmd _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff
    pstcalc variable clearbusmarkers relcalc cleanup nodelist calcincmatrix calcincmatrix_o
    refine_buslevels calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers
    giscoords comhelp wait
""")
"""They report, draw or start other programs, and change no power flow."""

PROGRAM_PROPERTIES = _words("usermodel shaftmodel dynadll")
SKIPPED_PROPERTIES = _words("debugtrace memorymapping")
TEXT_FILE_PROPERTIES = _words("file csvfile pqcsvfile")
FILE_PROPERTIES = TEXT_FILE_PROPERTIES | _words("sngfile dblfile")
SAVING_CLASSES = _words("loadshape tshape priceshape monitor energymeter")
"""Their `action` can write a file."""
LARGEST_COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds", "windings"), 100),
    **dict.fromkeys(("numsteps", "seasons", "shots", "numharm", "nvariables"), 10_000),
    "npts": 50_000_000,
}
"""OpenDSS sets memory aside for these at once."""

SOURCES = _words("vsource isource")
TRANSFORMERS = _words("transformer autotrans")
BRANCHES = TRANSFORMERS | _words("line capacitor reactor fault")
LOADS = _words("load generator pvsystem storage")
METERS = _words("monitor energymeter sensor")
SWITCHES = _words("regcontrol capcontrol")
PROTECTION = ("swtcontrol", "fuse", "relay", "recloser")
CONTROLS = {
    "invcontrol": "PV set-points",
    "expcontrol": "PV set-points",
    "storagecontroller": "storage set-points",
    **dict.fromkeys(PROTECTION, "switch states"),
}
"""What each other control leaves behind once it has settled."""
SUPPORTED = SOURCES | BRANCHES | LOADS | METERS | SWITCHES | frozenset(CONTROLS)
