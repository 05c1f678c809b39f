"""For each property of OpenDSS that is honoured, a small feeder and an edit of that property that changes the answer.

`add` takes classes, a script with a `$` where the element's properties end, and rows of `setting => edits`.
A `;` in a setting starts a new line. Each edit is tried alone: after the setting, or at the setting's own `$`.
In a script, `KIND` stands for the class, and `FOLDER` for where `FILES` are.
An edit of a property that is not honoured shows that it changes nothing.
"""

import re
from typing import NamedTuple

import numpy as np
from dss_feeders import feeder


class Edit(NamedTuple):
    kind: str
    """A class, or `set` for an option."""
    name: str
    assignment: str
    before: str
    after: str


EDITS: list[Edit] = []


def add(kinds, script, rows):
    for kind in kinds.split():
        for row in rows.strip().splitlines():
            setting, _, edits = (part.strip().replace(";", "\n") for part in row.rpartition("=>"))
            text = script.replace("$", setting if "$" in setting else f"{setting} $").replace("KIND", kind)
            text = text if "New Circuit" in text else feeder(text)
            for edit in re.finditer(r"(\S+?)=(\[.*?\]|\S+)", edits):
                before, after = (re.sub(r"(?m)^Set *$", "", text.replace("$", put)) for put in ("", edit[0]))
                EDITS.append(Edit(kind, edit[1].lower(), edit[0], before, after))


def _numbers(name, rows):
    return {
        f"{name}.csv": "".join(",".join(map(str, np.atleast_1d(row))) + "\n" for row in rows).encode(),
        f"{name}.sng": np.array(rows, dtype=np.float32).tobytes(),
        f"{name}.dbl": np.array(rows, dtype=np.float64).tobytes(),
    }


FILES = {
    **_numbers("pairs", [[0, 0.5], [0.5, 0.6], [2, 0.7]]),
    **_numbers("values", [500, 700, 600]),
    "powers.csv": b"500,100\n700,300\n600,200\n",
    "part.dss": b"Load.uneven.kW=400\n",
    "other/part.dss": b"Load.uneven.kW=900\n",
}

FAR = "New Load.far bus1=far kV=12.47 kW=1500 kvar=500\nNew Load.one bus1=far.2 phases=1 kV=7.2 kW=400\n"
LINE = "New Line.a bus1=high bus2=far LineCode=overhead length=4 units=km\n" + FAR
LOW = "New Load.low bus1=low kV=4.16 kW=500\nNew Load.low2 bus1=low.2 phases=1 kV=2.4 kW=150\n"
OFF = "enabled=no basefreq=50 like=other"

# Sources

add(
    "vsource",
    LINE + "New Vsource.other bus1=high basekV=12.47 pu=1.03 MVAsc3=20 MVAsc1=20\n"
    "New Vsource.x bus1=far basekV=12.47 pu=1.02 $",
    f"""
    {OFF} bus1=high phases=1 basekv=12.3 pu=1 angle=2 frequency=50 mvasc3=1500 mvasc1=500 x1r1=1 x0r0=1
    isc3=5000 isc1=5000 r1=3 x1=3 r0=3 x0=3 z1=[1 3] z0=[1 3] puz1=[1 2] bus2=far.4.4.4
    z1=[200 900] z0=[200 900] => sequence=negative z2=[100 200]
    puz1=[1 2] puz0=[1 2] => puz0=[2 4] puz2=[2 3] basemva=50
    MVAsc3=50 MVAsc1=50 => model=ideal
    model=ideal => puzideal=[0.1 1]
    """,
)
add(
    "isource",
    LINE + "New Isource.other bus1=high amps=5\nNew Isource.x bus1=far amps=20 $",
    f"{OFF} bus1=high bus2=high phases=1 amps=30 angle=40 frequency=50 sequence=negative",
)

# Lines, and what they are made of

MATRICES = "rmatrix=[0.5|0.1 0.5|0.1 0.1 0.5] xmatrix=[0.9|0.2 0.9|0.2 0.2 0.9] cmatrix=[900|0 900|0 0 900]"
IMPEDANCES = f"""
    r1=0.3 x1=0.4 r0=0.6 x0=0.9 c1=900 c0=900 b1=300 b0=300 {MATRICES} normamps=123 basefreq=50 like=other
    basefreq=50 {MATRICES} xg=3 => rg=0.1 xg=0.3 rho=1
"""
WIRES = """
New WireData.wire Rac=0.2 Runits=km GMRac=0.7 GMRunits=cm diam=2 radunits=cm normamps=300
New WireData.thin Rac=0.6 Runits=km GMRac=0.3 GMRunits=cm diam=1 radunits=cm normamps=200
New LineSpacing.pole nconds=3 nphases=3 x=[-1 0 1] h=[9 10 9] units=m
New LineSpacing.wide nconds=3 nphases=3 x=[-3 0 3] h=[9 10 9] units=m
New LineSpacing.trench nconds=3 nphases=3 x=[-0.2 0 0.2] h=[-1 -1 -1] units=m
New LineGeometry.pole nconds=3 nphases=3 spacing=pole wires=[wire wire wire]
"""
CORE = "Runits=km GMRunits=cm radunits=cm Rac=0.25 GMRac=0.5 diam=1.4"
CABLE = f"{CORE} EpsR=2.3 InsLayer=0.55 DiaIns=2.7 DiaCable=3.3"
STRANDS, TAPE = "k=13 DiaStrand=0.16 GMRstrand=0.06 Rstrand=9", "DiaShield=2.9 TapeLayer=0.012 TapeLap=20"
WIRES += f"""
New CNData.cn {CABLE} {STRANDS}
New CNData.cn2 {CABLE} {STRANDS} Rdc=0.5
New TSData.ts {CABLE} {TAPE}
New TSData.ts2 {CABLE} {TAPE} Rdc=0.5
"""
add(
    "line",
    WIRES + LINE + "New Line.other bus1=high bus2=far r1=2 length=2\nNew Line.x bus1=high bus2=far length=4 $",
    IMPEDANCES
    + """enabled=no bus1=source bus2=source phases=1 length=2 switch=yes linecode=overhead
    linecode=overhead units=km => units=mi
    units=km => geometry=pole
    units=km geometry=pole => earthmodel=carson
    units=km spacing=pole $ wires=[wire wire wire] => spacing=wide
    units=km spacing=pole wires=[wire wire wire] => wires=[thin thin thin]
    units=km spacing=trench cncables=[cn cn cn] => cncables=[cn2 cn2 cn2]
    units=km spacing=trench tscables=[ts ts ts] => tscables=[ts2 ts2 ts2]
    """,
)
add(
    "linecode",
    LINE
    + "New LineCode.other r1=2\nNew LineCode.x units=km $\nNew Line.x bus1=high bus2=far LineCode=x length=4 units=km",
    IMPEDANCES
    + f"""units=mi nphases=1
    {MATRICES} => kron=yes
    rmatrix=[0.5|0.1 0.9|0.1 0.1 2] $ kron=yes => neutral=1
    """,
)
ON_GEOMETRY = "\nNew Line.x bus1=high bus2=far geometry=x length=20 units=km\n"
add(
    "linegeometry",
    WIRES + LINE + "New LineGeometry.other nconds=3 nphases=3 spacing=wide wires=[thin thin thin]\n"
    "New LineGeometry.x $" + ON_GEOMETRY,
    """
    nconds=3 nphases=3 spacing=pole wires=[wire wire wire] => like=other normamps=123 spacing=wide
    nconds=3 nphases=3 spacing=pole wires=[wire wire wire] => wires=[thin thin thin]
    nconds=3 nphases=3 spacing=pole wires=[wire wire wire] cond=3 => wire=thin x=4 h=5 units=ft
    nconds=3 nphases=3 spacing=pole wires=[wire wire wire] cond=3 $ wire=thin => cond=1
    nconds=3 nphases=3 reduce=yes spacing=pole wires=[wire wire wire] => nphases=2
    nconds=3 nphases=2 spacing=pole wires=[wire wire wire] => reduce=yes
    nconds=3 cond=3 wire=wire x=4 h=9 $ nphases=2 reduce=yes cond=1 wire=wire h=9 cond=2 wire=wire x=2 h=9 => nconds=2
    nconds=3 nphases=3 spacing=trench cncables=[cn cn cn] => cncables=[cn2 cn2 cn2] cncable=cn2
    nconds=3 nphases=3 spacing=trench tscables=[ts ts ts] => tscables=[ts2 ts2 ts2] tscable=ts2
    """,
)
add(
    "linespacing",
    WIRES + LINE + "New LineSpacing.x nconds=3 nphases=3 x=[-1 0 1] h=[9 10 9] units=m $\n"
    "New Line.x bus1=high bus2=far length=20 units=km spacing=x wires=[wire wire wire]",
    "like=wide nphases=2 x=[-2 0 1] h=[9 12 9] units=ft",
)
add(
    "linespacing",
    WIRES + LINE + "LineSpacing.pole.nphases=2\n"
    "New Line.x bus1=high bus2=far length=20 units=km spacing=pole wires=[wire wire wire]\nEdit LineSpacing.pole $",
    "nconds=2",
)
for _kind, _key, _spacing, _data, _own in [
    ("wiredata", "wires", "pole", CORE, "like=thin"),
    ("cndata", "cncables", "trench", f"{CABLE} {STRANDS}", "like=cn2 k=6 diastrand=0.3 gmrstrand=0.01 rstrand=3"),
    ("tsdata", "tscables", "trench", f"{CABLE} {TAPE}", "like=ts2 diashield=3.2 tapelayer=0.03 tapelap=50"),
]:
    _insulation = "" if _kind == "wiredata" else "epsr=4 inslayer=0.3 diains=2.2 diacable=4"
    add(
        _kind,
        f"{WIRES}{LINE}New KIND.x $\n"
        f"New LineGeometry.x nconds=3 nphases=3 spacing={_spacing} {_key}=[x x x]{ON_GEOMETRY}",
        f"""
        {_data} => {_own} {_insulation} normamps=123 rdc=0.5 runits=mi gmrac=0.2 gmrunits=mm radunits=in capradius=0.2
        $ {_data.replace("GMRac=0.5 ", "")} => radius=0.3 diam=0.6
        {_data.replace("Rac=0.25 ", "Rdc=0.25 ", 1)} $; Set EarthModel=Carson => rac=0.5
        """,
    )

# Transformers

BANK = "kVs=[12.47 4.16] kVAs=[900 900]"
WINDINGS = """
    like=other kv=4.3 kva=600 tap=1.05 %r=2 kvs=[12 4.16] kvas=[500 500] taps=[1 1.05] %rs=[1 2] xscarray=[3]
    %loadloss=3 %noloadloss=2 %imag=5 ppm_antifloat=50000 normhkva=500 phases=1
    wdg=2 $ tap=1.05 => wdg=1
"""
TAPS = "wdg=2 => maxtap=1.01\nwdg=2 kV=4.7 => mintap=0.97 numtaps=13"
TAP_CONTROL = "\nNew RegControl.r transformer=x winding=2 vreg=125 band=3 ptratio=20"
THIRD = "windings=3 kVs=[12.47 4.16 0.48] kVAs=[900 900 300] conns=[wye wye delta]"
THIRD_BUSES = "buses=[high low third]\nNew Capacitor.c bus1=third kV=0.48 kvar=90"
for _kind, _script in {
    "transformer": "New Transformer.other buses=[high low] kVs=[12.47 4.16] kVAs=[300 300]\nNew Transformer.x $ BUSES",
    "xfmrcode": "New XfmrCode.other kVs=[12.47 4.16] kVAs=[300 300]\nNew XfmrCode.x $\n"
    "New Transformer.x XfmrCode=x BUSES",
}.items():
    _two = LOW + "New Capacitor.low bus1=low kV=4.16 kvar=300\n" + _script.replace("$", f"{BANK} $")
    add(
        _kind,
        _two.replace("BUSES", "buses=[high low]"),
        WINDINGS + "xhl=3 x12=3 conns=[delta wye]\nwdg=1 => conn=delta",
    )
    add(_kind, _two.replace("BUSES", "buses=[high low.1.2.3.4]"), "wdg=2 rneut=1 => rneut=5 xneut=5")
    add(_kind, _two.replace("BUSES", "buses=[high low]") + TAP_CONTROL, TAPS)
    add(_kind, LOW + _script.replace("$", f"{THIRD} $").replace("BUSES", THIRD_BUSES), "xht=20 xlt=20 x13=20 x23=20")
    add(
        _kind,
        LOW + _script.replace("BUSES", "wdg=1 bus=high wdg=2 bus=low"),
        "$ wdg=1 kV=12.47 wdg=2 kV=4.16 %Imag=2 => windings=3",
    )
SPARE = f"New Transformer.spare buses=[high low] {BANK}\n{LOW}"
add(
    "transformer",
    f"{SPARE}New XfmrCode.code {BANK} XHL=2\nNew Transformer.x buses=[high low] {BANK} $",
    """
    enabled=no basefreq=50 buses=[source low] xfmrcode=code normamps=12
    wdg=1 => bus=source
    basefreq=50 => xrconst=yes
    conns=[delta wye] XHL=80 => leadlag=lead
    """,
)
AUTO = f"conns=[series wye] {BANK}"
add(
    "autotrans",
    f"{SPARE}New AutoTrans.other buses=[high low] {AUTO} XHX=9\nNew AutoTrans.x buses=[high low] {AUTO} $",
    WINDINGS
    + """enabled=no basefreq=50 buses=[source low] xhx=9 normamps=12
    wdg=1 => bus=source
    basefreq=50 => xrconst=yes
    $ wdg=1 kV=12.47 conn=series bus=high wdg=2 kV=4.16 bus=low %Imag=2 => windings=3
    """,
)
add("autotrans", f"{LOW}New AutoTrans.x buses=[high low] {AUTO} ${TAP_CONTROL}", TAPS)
add(
    "autotrans",
    f"{LOW}New AutoTrans.x {THIRD} conns=[series wye delta] $ {THIRD_BUSES}",
    "xht=20 xxt=20 leadlag=lead conns=[series wye wye]\nwdg=3 => conn=wye",
)

# Shunts

SHUNT = f"{OFF} bus1=high bus2=high phases=1 normamps=12"
add(
    "capacitor",
    LINE + "New Capacitor.other bus1=far kV=12.47 kvar=100\nNew Capacitor.x bus1=far $",
    f"""
    kV=12.47 kvar=600 => {SHUNT} kvar=300 kv=13.8 conn=delta cmatrix=[5|0 5|0 0 5] cuf=5 r=20 xl=20 harm=5 states=[0]
    kV=12.47 kvar=600 $ states=[1 0] => numsteps=2
    """,
)
add(
    "reactor",
    LINE + "New XYCurve.twice npts=2 Xarray=[0 1000] Yarray=[2 2]\nNew Reactor.other bus1=far kV=12.47 kvar=100\n"
    "New Reactor.x bus1=far kV=12.47 kvar=600 $",
    f"""
    {SHUNT} kvar=300 kv=13.8 conn=delta r=90 x=400 rp=900 z=[20 400] lmh=900 z1=[20 400]
    z1=[20 400] => z2=[20 200] z0=[20 200]
    r=90 x=400 => rcurve=twice lcurve=twice
    rmatrix=[90|0 90|0 0 90] xmatrix=[400|0 400|0 0 400] => rmatrix=[9|0 9|0 0 9] xmatrix=[200|0 200|0 0 200]
    rmatrix=[90|0 90|0 0 90] xmatrix=[400|0 400|0 0 400] => parallel=yes
    """,
)
add(
    "fault",
    LINE + "New Fault.other bus1=far.2 r=900\nNew Fault.x bus1=far r=200 $",
    f"""
    {OFF} bus1=high bus2=far.2 phases=3 normamps=12 r=100 gmatrix=[0.01] ontime=1
    minamps=900 $; Set ControlMode=Event => temporary=yes
    temporary=yes $; Set ControlMode=Event => minamps=900
    """,
)

# Loads and generators

CONSUMER = f"""
    {OFF} bus1=high phases=1 kvar=200 pf=0.8 vminpu=1.05 vmaxpu=0.95
    model=2 => kv=13.8
    model=2 phases=1 kV=12.47 => phases=3
    bus1=far.1.2.3 => conn=delta
"""
add(
    "load",
    LINE + "New Load.other bus1=far kV=12.47 kW=100\nNew Load.x bus1=far kV=12.47 kW=900 $",
    CONSUMER
    + """kw=500 kva=500 xfkva=500 kwh=90000
    $; Set LoadMult=0.5 => status=fixed
    xfkva=500 => allocationfactor=0.9
    kwh=90000 => kwhdays=10 cfactor=2
    model=4 => cvrwatts=3 cvrvars=5
    model=8 zipv=[1 0 0 1 0 0 0] => zipv=[0 0 1 0 0 1 0]
    vminpu=1.05 => vlowpu=1.04
    """,
)
add(
    "generator",
    LINE + "New Generator.other bus1=far kW=100\nNew Generator.x bus1=far kV=12.47 kW=900 $",
    CONSUMER
    + """kw=500 kva=500 mva=0.5
    $; Set GenMult=0.5 => status=fixed
    dispmode=loadlevel => dispvalue=2
    dispvalue=2 => dispmode=loadlevel
    dispmode=loadlevel dispvalue=2 => forceon=yes
    model=3 maxkvar=3000 minkvar=-3000 => vpu=0.99 maxkvar=10 pvfactor=0.05
    model=3 maxkvar=3000 minkvar=-3000 vpu=0.96 => minkvar=-10
    model=7 vminpu=1.05 => kva=500
    phases=1 model=2 => kv=7
    """,
)
CURVES = "New XYCurve.less npts=2 Xarray=[0 100] Yarray=[0.8 0.7]\n"
INVERTER = """
    kva=500
    kvar=400 => kvarmax=100 %pminnovars=99 %pminkvarmax=400
    kvar=-400 => kvarmaxabs=100
    kvar=900 => wattpriority=yes
"""
add(
    "pvsystem",
    LINE
    + CURVES
    + "New PVSystem.other bus1=far Pmpp=100\nNew PVSystem.x bus1=far kV=12.47 kVA=1000 Pmpp=900 irradiance=0.9 $",
    CONSUMER
    + INVERTER
    + """irradiance=0.5 pmpp=500 %pmpp=50 effcurve=less p-tcurve=less
    p-tcurve=less => temperature=60
    vminpu=1.05 => limitcurrent=yes
    %cutin=95 => %cutout=90
    irradiance=0.1; Solve; Edit PVSystem.x irradiance=0.5 => %cutin=60
    irradiance=0.1 kvar=200 => varfollowinverter=yes
    """,
)
STORAGE = "bus1=far kV=12.47 kVA=1000 kWrated=900 kWhrated=2000 %stored=50"
add(
    "storage",
    f"{LINE}{CURVES}New Storage.other bus1=far kW=10\nNew Storage.x {STORAGE} state=discharging %discharge=90 $",
    CONSUMER
    + INVERTER
    + """kw=300 kwrated=500 %kwrated=50 kwhstored=10 %stored=5 %reserve=60 state=idling %discharge=50
    %stored=5 $; Edit Storage.x state=discharging => kwhrated=9000
    state=charging => %charge=50
    state=idling => %idlingkw=10
    state=idling %idlingkw=10 => effcurve=less
    kVA=850 pf=0.8 => pfpriority=yes
    %cutin=95 => %cutout=90
    %cutin=99 %cutout=95; Solve; Edit Storage.x %cutout=5 state=discharging => %cutin=10
    %cutin=95 %cutout=95 kvar=200 => varfollowinverter=yes
    state=idling dischargetrigger=0.5 => dispmode=loadlevel
    state=idling dispmode=loadlevel => dischargetrigger=0.5 chargetrigger=2
    """,
)

# Curves and shapes

TABLES = "csvfile=FOLDER/{0}.csv sngfile=FOLDER/{0}.sng dblfile=FOLDER/{0}.dbl"
add(
    "xycurve",
    LINE + CURVES + "New XYCurve.x npts=3 Xarray=[0 0.5 2] Yarray=[0.8 0.9 0.6]\nEdit XYCurve.x $\n"
    "New PVSystem.p bus1=far kVA=1000 Pmpp=900 EffCurve=x",
    f"""
    like=less npts=2 {TABLES.format("pairs")} xarray=[0 1 2] yarray=[0.5 0.6 0.7]
    x=0.3 y=0.3 xshift=0.2 yshift=0.2 xscale=2 yscale=0.5
    """,
)
add(
    "loadshape",
    LINE + "New LoadShape.other npts=2 mult=[50 60] useactual=yes\n"
    "New LoadShape.x npts=3 mult=[100 200 300] useactual=yes $\nNew Load.x bus1=far kV=12.47 kW=900 yearly=x",
    f"""
    like=other {TABLES.format("values")} pqcsvfile=FOLDER/powers.csv mult=[1 2 500] pmult=[1 2 500] qmult=[1 2 500]
    useactual=no
    ; Edit LoadShape.x => pmax=700
    qmult=[1 2 500] => qmax=100
    $ mult=[100 200 300] => npts=2
    """,
)

# Controls of inverters and storage

SUN = (
    LINE
    + CURVES
    + """
New XYCurve.vv npts=2 Xarray=[0.9 1.1] Yarray=[0.7 -0.5]
New XYCurve.vw npts=2 Xarray=[0.9 1.1] Yarray=[0.9 0.3]
New PVSystem.p bus1=far kVA=1000 Pmpp=800
New PVSystem.q bus1=high kVA=1000 Pmpp=800
"""
)
add(
    "invcontrol",
    SUN + f"New Storage.s {STORAGE} state=charging\n"
    "New InvControl.other mode=voltvar vvc_curve1=vw derlist=[PVSystem.p] enabled=no\n"
    "New InvControl.x derlist=[PVSystem.p PVSystem.q] mode=voltvar vvc_curve1=vv voltwatt_curve=vw "
    "wattpf_curve=less wattvar_curve=vw $",
    f"""
    {OFF} derlist=[PVSystem.p] pvsystemlist=[p] mode=voltwatt vvc_curve1=vw deltaq_factor=0.1
    refreactivepower=varmax monvoltagecalc=max
    hysteresis_offset=-0.02 voltage_curvex_ref=avg rateofchangemode=lpf
    voltage_curvex_ref=avg => avgwindowlen=60
    rateofchangemode=lpf => lpftau=5
    rateofchangemode=risefall => risefalllimit=100
    deltaq_factor=0.3 => controlmodel=1
    varchangetolerance=0.5 => voltagechangetolerance=0.1
    voltagechangetolerance=0.1 => varchangetolerance=0.0001
    mode=voltwatt => voltwatt_curve=less voltwattyaxis=kvaratingpu deltap_factor=0.1
    mode=voltwatt voltagechangetolerance=0.1 => activepchangetolerance=0.0001
    monbusesvbase=[7200] monbus=[far.1] monbusesvbase=[7200] => monbus=[source.1] monbusesvbase=[7000]
    mode=wattpf => wattpf_curve=vw
    mode=wattvar => wattvar_curve=vv
    mode=avr => vsetpoint=0.99
    mode=dynamicreaccurr dbvmin=1 dbvmax=1 => dbvmin=0.5 dbvmax=1.5 argralowv=9 argrahiv=9 dynreacavgwindowlen=9
    mode=voltwatt derlist=[Storage.s] => voltwattch_curve=vw
    """,
)
add("invcontrol", SUN + "New InvControl.x vvc_curve1=vv voltwatt_curve=vw $", "combimode=vv_vw")
add(
    "expcontrol",
    SUN + "New ExpControl.x slope=10 $",
    """
    enabled=no basefreq=50 derlist=[PVSystem.p] pvsystemlist=[p] vreg=1.02 slope=5 vregtau=10 qbias=0.1
    vreg=0.98 => deltaq_factor=0.05
    $; Set ControlMode=Event => tresponse=0.003
    vreg=0 => vregmin=1.02 vregmax=0.96
    vreg=0.95 => qmaxlead=0.1
    vreg=1.05 => qmaxlag=0.1
    vreg=1.05 slope=15 qmaxlag=1 => preferq=yes
    """,
)
add(
    "storagecontroller",
    f"{LINE}New Storage.s {STORAGE}\nNew Storage.t {STORAGE} bus1=high\n"
    "New StorageController.other element=Line.trunk elementlist=[s] kWtarget=1900 enabled=no\n"
    "New StorageController.x element=Line.trunk elementlist=[s t] kWtarget=1500 monphase=avg $",
    f"""
    {OFF} element=Line.a terminal=2 monphase=max kwtarget=1800 %kwband=150 kwband=2000 elementlist=[s]
    $; Edit Storage.s kWhrated=2000 %stored=50 => %reserve=60
    modedischarge=support kwthreshold=3000 dispfactor=0.5 resetlevel=0.1
    weights=[1 3]
    kwtarget=9000 kwtargetlow=3000 => modecharge=peakshavelow
    kwtarget=9000 kwtargetlow=3000 modecharge=peakshavelow => kwtargetlow=2600 %kwbandlow=150 kwbandlow=2500
    modedischarge=time timedischargetrigger=1e-9 => %ratekw=50
    kwtarget=9000 modecharge=time timechargetrigger=1e-9 => %ratecharge=50
    """,
)

# Switches and protection. Lines in parallel keep every bus supplied.

PARALLEL = LINE + "".join(
    f"New Line.{name} bus1=high bus2=far r1={r} length=4\n" for name, r in (("b", 0.3), ("c", 0.5))
)
PARALLEL += "Line.b.c1=900\n"
add(
    "swtcontrol",
    PARALLEL + "New SwtControl.other switchedobj=Line.c action=open enabled=no\nNew SwtControl.x switchedobj=Line.b $",
    """
    like=other action=open state=open normal=open
    action=open => enabled=no basefreq=50 switchedobj=Line.a switchedterm=2
    $ action=open => lock=yes
    normal=closed state=open => reset=yes
    """,
)
TIMES = "".join(
    f"New TCC_Curve.{name} npts=2 C_array=[1 1000] T_array=[{seconds} {seconds}]\n"
    for name, seconds in (("fast", 0.1), ("second", 1), ("slow", 10))
)
# Unless the device under test opens line b within a second, the rival opens line a, and so takes its current away.
RACE = PARALLEL + TIMES + "New Fuse.rival monitoredobj=Line.a fusecurve=second ratedcurrent=0.5\n"
RACE += "New KIND.other monitoredobj=Line.a switchedobj=Line.c enabled=no\n"
RACE += "New KIND.x monitoredobj=Line.a switchedobj=Line.b $"
for _kind, _trips in {
    "fuse": "fusecurve=fast ratedcurrent=5",
    "recloser": "phasefast=fast phasedelayed=fast phasetrip=5 shots=1",
    "relay": "phasecurve=fast phasetrip=5 shots=1",
}.items():
    _open = "[open open open]" if _kind == "fuse" else "open"
    add(
        _kind,
        "New Line.idle bus1=far bus2=end\nNew Load.end bus1=end kW=1\n" + RACE,
        f"""
        {_trips} => {OFF} switchedobj=Line.c switchedterm=2 monitoredobj=Line.idle delay=5
        {_trips} monitoredobj=Line.idle; Edit KIND.x => state={_open} {"" if _kind == "fuse" else "action=open"}
        {_trips} monitoredobj=Line.idle switchedobj=Line.b $; Reset Controls => normal={_open}
        """,
    )
    add(
        _kind,
        f"{PARALLEL}{TIMES}New Transformer.t buses=[high low] {BANK}\n{LOW}"
        "New KIND.x monitoredobj=Transformer.t switchedobj=Line.b $",
        f"{_trips.replace('=5', '=50')} => monitoredterm=2",
    )
add(
    "swtcontrol",
    PARALLEL + TIMES + "New Fuse.rival monitoredobj=Line.a switchedobj=Line.b fusecurve=second ratedcurrent=0.5\n"
    "New SwtControl.x switchedobj=Line.a $ action=open",
    "delay=0.1",
)
add("fuse", RACE, "fusecurve=fast ratedcurrent=5 => fusecurve=slow ratedcurrent=500")
add(
    "tcc_curve",
    RACE.replace("New KIND.other", "!")
    .replace("KIND", "Fuse")
    .replace("$", "fusecurve=x ratedcurrent=5")
    .replace("New Fuse.rival", "New TCC_Curve.x npts=3 C_array=[1 2 3] T_array=[9 9 0.1] $\nNew Fuse.rival"),
    "like=slow npts=2 c_array=[100 200 300] t_array=[9 9 9]",
)
add(
    "recloser",
    RACE,
    """
    shots=1 numfast=1 phasetrip=5 phasefast=fast phasedelayed=slow => phasetrip=500 phasefast=slow tdphfast=50 numfast=0
    shots=1 numfast=1 phasetrip=5 phasefast=fast phasedelayed=slow => shots=4 reset=0.01
    shots=1 numfast=0 phasetrip=5 phasedelayed=fast => phasedelayed=slow tdphdelayed=50
    shots=1 numfast=1 phasetrip=5 phasefast=slow => phaseinst=6
    shots=1 numfast=1 phasetrip=500 groundtrip=1 groundfast=fast => groundtrip=500 groundfast=slow tdgrfast=50
    shots=1 numfast=0 phasetrip=500 groundtrip=1 grounddelayed=fast => grounddelayed=slow tdgrdelayed=50
    shots=1 numfast=1 phasetrip=500 groundtrip=1 groundfast=slow => groundinst=2
    shots=2 numfast=2 phasetrip=5 phasefast=fast recloseintervals=[0.1] => recloseintervals=[5]
    """,
)
GENERIC = "type=generic shots=1 monitoredobj=Generator.g switchedobj=Line.b variable=frequency overtrip=70 undertrip=50"
REVERSE = "type=doc shots=1 monitoredterm=2 delay=0.1 doc_tripsettinglow=5"
INNER = f"{REVERSE} delay=5 doc_tripsettingmag=500"
add(
    "relay",
    RACE.replace(
        "New Fuse.rival",
        "New Generator.g bus1=far kW=100\n"
        "New TCC_Curve.under npts=2 C_array=[0.1 0.9] T_array=[0.1 0.1]\nNew Fuse.rival",
    ),
    f"""
    shots=1 phasetrip=5 phasecurve=fast => type=voltage phasetrip=500 phasecurve=slow tdphase=50 breakertime=5 shots=4
    shots=1 phasetrip=5 phasecurve=fast => reset=0.01
    shots=1 phasetrip=5 phasecurve=slow => phaseinst=6
    shots=1 groundtrip=1 groundcurve=fast => groundtrip=500 groundcurve=slow tdground=50
    shots=1 groundtrip=1 groundcurve=slow => groundinst=2
    shots=2 phasetrip=5 phasecurve=fast recloseintervals=[0.1] => recloseintervals=[5]
    type=voltage shots=1 kvbase=11 => overvoltcurve=fast
    type=voltage shots=1 kvbase=15 => undervoltcurve=under
    type=voltage shots=1 kvbase=11 overvoltcurve=fast => kvbase=14
    type=47 shots=1 kvbase=12.47 => 47%pickup=0.01
    type=46 shots=1 46baseamps=10 46%pickup=5 46isqt=0.001 delay=0 => 46baseamps=9000 46%pickup=900 46isqt=900
    {GENERIC} => overtrip=55
    {GENERIC} => undertrip=65
    {GENERIC} => variable=vd
    type=distance shots=1 z1mag=900 z1ang=45 z0mag=900 z0ang=45 mphase=1 mground=0.01 => z1mag=1 z1ang=-170 mphase=0.01
    type=distance shots=1 z1mag=900 z1ang=45 z0mag=900 z0ang=45 mphase=1 mground=0.01 => distreverse=yes
    type=distance shots=1 z1mag=900 z1ang=45 z0mag=900 z0ang=45 mphase=0.01 mground=1 => mground=0.01
    type=distance shots=1 z1mag=100 z1ang=45 z0mag=100 z0ang=45 mphase=0.01 mground=1 => z0mag=9000
    type=distance shots=1 z1mag=100 z1ang=45 z0mag=1500 z0ang=45 mphase=0.01 mground=1 => z0ang=-90
    {REVERSE} => doc_tripsettinglow=500 doc_tiltanglelow=20
    {REVERSE} => doc_tripsettinghigh=500 doc_tripsettingmag=500
    {REVERSE} doc_tripsettinghigh=6 => doc_tiltanglehigh=20
    {INNER} => doc_delayinner=0.1
    {INNER} doc_phasetripinner=5 doc_phasecurveinner=fast => doc_phasecurveinner=slow
    {INNER} doc_phasetripinner=5 doc_phasecurveinner=fast => doc_phasetripinner=500
    {INNER} doc_phasetripinner=5 doc_phasecurveinner=fast => doc_tdphaseinner=50
    type=doc shots=1 delay=0.1 doc_tripsettinglow=-500 => doc_p1blocking=no
    """,
)

# Meters act through the commands that allocate loads and reduce a circuit.

ALLOCATED = feeder(LINE + "New Load.x bus1=far kV=12.47 xfkva=900\nNew Load.y bus1=high kV=12.47 xfkva=900")
ALLOCATE = "\nSolve\nAllocateLoads"
add(
    "energymeter",
    ALLOCATED + "New EnergyMeter.other element=Line.a peakcurrent=[90 90 90]\n"
    "New EnergyMeter.x element=Line.trunk peakcurrent=[200 200 200] $" + ALLOCATE,
    """
    basefreq=50 like=other element=Line.a terminal=2 peakcurrent=[150 150 150]
    ; Solve; Edit EnergyMeter.x => action=allocate
    """,
)
add(
    "sensor",
    ALLOCATED + "New EnergyMeter.m element=Line.trunk peakcurrent=[200 200 200]\n"
    "New Sensor.other element=Line.trunk enabled=no\nNew Sensor.x element=Line.a kvbase=12.47\nEdit Sensor.x $"
    + ALLOCATE,
    f"""
    currents=[150 150 150] => {OFF} element=Line.trunk terminal=2 currents=[120 120 120]
    currents=[150 150 150] => clear=yes kvs=[7 7 7] deltadirection=-1
    kws=[900 900 900] kvars=[90 90 90] => kws=[700 700 700] kvars=[500 500 500]
    $ kws=[900 900 900] kvars=[90 90 90] => kvbase=11 conn=delta
    """,
)
add(
    "monitor",
    LINE + "New Monitor.other element=Line.a\nNew Monitor.x element=Line.trunk $",
    f"{OFF} element=Line.a terminal=2",
)

# Options

add(
    "set",
    LINE + "New Generator.g bus1=far kW=500\nNew Generator.priced bus1=far kW=500 dispmode=price dispvalue=50\n"
    "New Load.x bus1=far kV=12.47 xfkva=900\nNew Load.y bus1=far kV=12.47 kwh=90000\nSet $",
    """
    year=3 loadmult=0.5 genmult=0.5 normvminpu=0.93 normvmaxpu=1.1 allocationfactors=0.9 cfactors=2 pricesignal=90
    %normal=50
    year=3 => %growth=9
    """,
)
add("set", LINE + "New Load.a bus1=high kW=1\nSelect Load.far\nSet $\n~ kW=700", "element=Load.a object=Load.a")
add(
    "set",
    LINE + "New Capacitor.far bus1=far\nSelect Load.far\nSet class=load $ element=far\n~ kvar=200",
    "type=capacitor class=capacitor",
)
add(
    "set",
    LINE + "Line.a.c1=9000\nSet $\nNew Line.b bus1=high bus2=far length=90 c1=90",
    "longlinecorrection=yes terminal=2 bus=far",
)
add("set", LINE + "New Vsource.x bus1=far basekV=12.47 frequency=50\nSet $", "frequency=50 basefrequency=50")
add(
    "set",
    ALLOCATED + "New EnergyMeter.m element=Line.trunk\nSolve\nSet $\nNew Load.z bus1=far kV=12.47 xfkva=500" + ALLOCATE,
    "zonelock=yes",
)
add("set", f"{WIRES}{FAR}Set $\nNew Line.a bus1=high bus2=far geometry=pole length=9 units=km", "earthmodel=carson")
add("set", "Set $\n" + feeder(LINE.replace("LineCode=overhead", "basefreq=60")), "defaultbasefrequency=50")
add("set", feeder(LINE) + "Set $\nCalcVoltageBases", "voltagebases=[12]")
add("set", SUN + "New InvControl.i mode=voltvar vvc_curve1=vv\nSet $", "controlmode=off")
add("set", "Set $\nRedirect part.dss", "datapath=FOLDER/other")
add(
    "set",
    ALLOCATED + "New EnergyMeter.m element=Line.trunk peakcurrent=[200 200 200]\nSet $" + ALLOCATE,
    "numallociterations=1 tolerance=0.1\ntolerance=0.1 => algorithm=newton",
)
BRANCHED = feeder(
    LINE + "New Line.b bus1=far bus2=on length=0.1\nNew Line.c bus1=on bus2=end length=2\n"
    "New Load.end bus1=end kV=12.47 kW=300\nNew Line.d bus1=far.1 bus2=side.1 phases=1\n"
    "New Load.side bus1=side.1 phases=1 kV=7.2 kW=90"
)
add("energymeter", BRANCHED + "New EnergyMeter.x element=Line.trunk $\nSolve\nReduce", "enabled=no")
add(
    "set",
    BRANCHED + "New EnergyMeter.m element=Line.trunk\nSolve\nSet $\nReduce\nInit",
    """
    keeplist=[on] reduceoption=laterals
    reduceoption=shortlines zmag=0.0001 => zmag=0.05
    reduceoption=laterals => keepload=no
    """,
)
