"""What becomes of every property of the classes that are read, and of every option of `Set`.

Each is honoured, cannot matter to a snapshot at the base frequency, or gets a note or an error when it is set.
A property that is not listed here is reported as unknown. `tests/dss_edits.py` has an input for each honoured one.
"""

from enum import Enum


class Fate(Enum):
    """The value of one that is noted is its note."""

    HONOURED = 1
    """It is in the admittances, powers or control states that come from OpenDSS, or the reader models it."""
    INERT = 2
    """It is a label or an output, or serves harmonics, dynamics, faults, reliability, meters or time steps.

    Or OpenDSS itself makes no use of it in a snapshot.
    """
    CHECKED = 3
    """The reader gives a note or an error for the values that it has no model for, or on which OpenDSS fails."""
    RATING = "Emergency and seasonal ratings are not used: overloads are judged by the normal ones"
    AMPERES = "NormAmps rates only lines: a transformer's rating is NormHkVA, and other elements have none"
    TIME = "These shapes and times of the file are not used"
    SHAPE = "Only a simulation follows the file's shapes: a solve takes its nominal loads and irradiance"
    RANDOM = "The file's random variations are not used: a study takes its own from [uncertainty]"
    VOLTAGE = "Emergency voltage limits, and those of single loads, are not enforced"
    UNKNOWN = "The file sets what admm-grid does not know, and may change more than the admittances and powers it reads"


def _fates(**names: str) -> dict[str, Fate]:
    return {name: Fate[fate.upper()] for fate, text in names.items() for name in text.split()}


_OBJECT = _fates(honoured="like")
_ELEMENT = _OBJECT | _fates(honoured="enabled", inert="basefreq")
_RATED = _fates(honoured="normamps", rating="emergamps")
_SEASONS = _fates(rating="seasons ratings")
_RELIABILITY = _fates(inert="faultrate pctperm repair")
_BRANCH = _ELEMENT | _RELIABILITY | _fates(honoured="basefreq", amperes="normamps", rating="emergamps")
_INJECTION = _ELEMENT | _fates(honoured="phases bus1", inert="spectrum", time="yearly daily duty")
_CONSUMER = _INJECTION | _fates(
    honoured="kv conn kvar pf kva vminpu vmaxpu", inert="class", checked="model", shape="yearly daily duty"
)
_MACHINE = _CONSUMER | _fates(inert="debugtrace dynamiceq dynout userdata", checked="usermodel balanced")
_INVERTER = _MACHINE | _fates(
    honoured="%cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs wattpriority %pminnovars %pminkvarmax",
    inert="%r %x kvdc kp pitol safevoltage safemode amplimit amplimitgain",
    checked="controlmode",
)
_IMPEDANCES = _fates(honoured="r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units", inert="linetype")
_WINDINGS = _fates(
    honoured="""phases windings wdg conn kv kva tap %r conns kvs kvas taps %rs xscarray %loadloss %noloadloss %imag
        maxtap mintap numtaps ppm_antifloat xht normhkva""",
    inert="thermal n m flrise hsrise rdcohms",
    rating="emerghkva",
)
_TWO_WINDINGS = _WINDINGS | _SEASONS | _fates(honoured="rneut xneut xhl xlt x12 x13 x23")
_TRANSFORMER = _BRANCH | _fates(honoured="bus buses xrconst leadlag", inert="sub subname bank core wdgcurrents")
_WIRE = _OBJECT | _RATED | _SEASONS | _fates(honoured="rdc rac runits gmrac gmrunits radius radunits diam capradius")
_CABLE = _WIRE | _fates(honoured="epsr inslayer diains", inert="capradius")
_TABLE = _OBJECT | _fates(honoured="npts csvfile sngfile dblfile")
# A shape is noted where an element names it.
_UNUSED_TABLE = dict.fromkeys(_TABLE, Fate.INERT)
_SHAPE = _UNUSED_TABLE | _fates(inert="interval sinterval minterval hour mean stddev action")
_METER = _ELEMENT | _fates(honoured="element terminal")
_SWITCH = _ELEMENT | _fates(honoured="switchedobj switchedterm action normal state delay")
_PROTECTION = _SWITCH | _fates(honoured="monitoredobj monitoredterm")
_RECLOSING = _PROTECTION | _fates(
    honoured="phasetrip groundtrip phaseinst groundinst shots recloseintervals", inert="reset"
)

PROPERTIES: dict[str, dict[str, Fate]] = {
    "vsource": _INJECTION
    | _fates(
        honoured="""bus2 basekv pu angle frequency mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 sequence z1 z0 z2
            puz1 puz0 puz2 basefreq basemva model puzideal""",
        inert="scantype",
    ),
    "isource": _INJECTION | _fates(honoured="bus2 amps angle frequency sequence", inert="scantype"),
    "line": _BRANCH
    | _RATED
    | _SEASONS
    | _IMPEDANCES
    | _fates(honoured="bus1 bus2 phases length switch linecode geometry spacing wires cncables tscables earthmodel"),
    "transformer": _TRANSFORMER | _TWO_WINDINGS | _fates(honoured="xfmrcode"),
    "autotrans": _TRANSFORMER | _WINDINGS | _fates(honoured="xhx xxt", inert="leadlag"),
    "capacitor": _BRANCH | _fates(honoured="bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states"),
    "reactor": _BRANCH
    | _fates(honoured="bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh"),
    "fault": _BRANCH
    | _fates(honoured="bus1 bus2 phases r gmatrix ontime temporary minamps", inert="basefreq", random="%stddev"),
    "load": _CONSUMER
    | _fates(
        honoured="kw status xfkva allocationfactor cvrwatts cvrvars kwh kwhdays cfactor zipv vlowpu",
        inert="numcust relweight %seriesrl puxharm xrharm",
        checked="rneut xneut growth",
        time="cvrcurve",
        random="%mean %stddev",
        voltage="vminnorm vminemerg",
    ),
    "generator": _MACHINE
    | _fates(
        honoured="kw status dispmode dispvalue forceon vpu maxkvar minkvar",
        inert="kva mva pvfactor xd xdp xdpp xrdp h d shaftdata",
        checked="shaftmodel",
        time="dutystart usefuel fuelkwh %fuel %reserve refuel",
    ),
    "pvsystem": _INVERTER
    | _fates(
        honoured="irradiance pmpp %pmpp temperature p-tcurve limitcurrent",
        checked="pfpriority",
        shape="tyearly tdaily tduty",
        time="dutystart",
    ),
    "storage": _INVERTER
    | _fates(
        honoured="""kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge %idlingkw
            pfpriority dispmode dischargetrigger chargetrigger""",
        inert="%effcharge %effdischarge %idlingkvar dynadata",
        checked="dynadll limitcurrent",
        time="timechargetrig yearly daily duty",
    ),
    "regcontrol": _ELEMENT
    | _fates(
        honoured="""transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx
            tapdelay maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral
            remoteptratio tapnum ldc_z rev_z cogen""",
        inert="debugtrace eventlog reset",
    ),
    "capcontrol": _METER
    | _fates(
        honoured="""capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin delayoff deadtime
            ctphase ptphase vbus pctminkvar""",
        inert="reset eventlog userdata",
        checked="usermodel",
        time="controlsignal",
    ),
    "invcontrol": _ELEMENT
    | _fates(
        honoured="""derlist pvsystemlist mode combimode vvc_curve1 voltwatt_curve deltaq_factor deltap_factor
            voltagechangetolerance varchangetolerance activepchangetolerance voltwattyaxis rateofchangemode lpftau
            risefalllimit refreactivepower monvoltagecalc monbus monbusesvbase voltwattch_curve wattpf_curve
            wattvar_curve vsetpoint controlmodel""",
        inert="eventlog avgwindowlen dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen",
        checked="hysteresis_offset voltage_curvex_ref vv_refreactivepower",
    ),
    "expcontrol": _ELEMENT
    | _fates(
        honoured="""derlist pvsystemlist vreg slope qbias vregmin vregmax qmaxlead qmaxlag deltaq_factor
            preferq tresponse""",
        inert="eventlog",
        checked="like",
        time="vregtau",
    ),
    "storagecontroller": _METER
    | _fates(
        honoured="""monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow elementlist weights modedischarge
            modecharge %ratekw %ratecharge %reserve dispfactor""",
        inert="kwhtotal kwtotal kwhactual kwactual kwneed eventlog resetlevel",
        time="""yearly daily duty timedischargetrigger timechargetrigger inhibittime tup tflat tdn seasons
            seasontargets seasontargetslow kwthreshold""",
    ),
    "swtcontrol": _SWITCH | _fates(honoured="lock reset"),
    "fuse": _PROTECTION | _fates(honoured="fusecurve ratedcurrent", checked="action"),
    "recloser": _RECLOSING
    | _fates(
        honoured="numfast phasefast phasedelayed groundfast grounddelayed tdphfast tdgrfast tdphdelayed tdgrdelayed"
    ),
    "relay": _RECLOSING
    | _fates(
        honoured="""type phasecurve groundcurve tdphase tdground overvoltcurve undervoltcurve kvbase 47%pickup
            46baseamps 46%pickup 46isqt variable overtrip undertrip breakertime z1mag z1ang z0mag z0ang mphase mground
            distreverse doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag
            doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking""",
        inert="eventlog debugtrace",
    ),
    "monitor": dict.fromkeys(_METER, Fate.INERT) | _fates(inert="mode action residual vipolar ppolar"),
    # Meters and sensors act through the commands that allocate loads and reduce a circuit.
    "energymeter": _METER
    | _fates(
        honoured="action peakcurrent",
        checked="zonelist",
        inert="""option localonly mask losses linelosses xfmrlosses seqlosses 3phaselosses vbaselosses
            phasevoltagereport int_rate int_duration saifi saifikw saidi caidi custinterrupts""",
        rating="kvanormal kvaemerg",
    ),
    "sensor": _METER
    | _fates(honoured="kvbase currents kws kvars conn deltadirection", inert="enabled clear kvs %error weight"),
    "linecode": _OBJECT
    | _RATED
    | _SEASONS
    | _RELIABILITY
    | _IMPEDANCES
    | _fates(honoured="nphases basefreq kron neutral"),
    "linegeometry": _OBJECT
    | _RATED
    | _SEASONS
    | _fates(
        honoured="nconds nphases cond wire x h units reduce spacing wires cncable tscable cncables tscables",
        inert="linetype",
    ),
    "linespacing": _OBJECT | _fates(honoured="nconds nphases x h units"),
    "wiredata": _WIRE,
    "cndata": _CABLE | _fates(honoured="diacable k diastrand gmrstrand rstrand"),
    "tsdata": _CABLE | _fates(honoured="diashield tapelayer tapelap", inert="diacable"),
    "xfmrcode": _OBJECT | _TWO_WINDINGS,
    "xycurve": _TABLE | _fates(honoured="yarray xarray", checked="points", inert="x y xshift yshift xscale yscale"),
    "tcc_curve": _OBJECT | _fates(honoured="npts c_array t_array"),
    # A shape in kilowatts sets the nominal power of its loads.
    "loadshape": _SHAPE
    | _TABLE
    | _fates(
        honoured="mult pmult qmult pqcsvfile useactual qmax", inert="pmax pbase qbase memorymapping interpolation"
    ),
    "tshape": _SHAPE | _fates(inert="temp"),
    "priceshape": _SHAPE | _fates(inert="price"),
    "growthshape": _UNUSED_TABLE | _fates(inert="year mult"),
    "spectrum": _fates(inert="like numharm harmonic %mag angle csvfile"),
    "dynamicexp": _fates(inert="like nvariables varnames var varidx expression domain"),
}

REFUSED_CLASSES = _fates(
    checked="vccs upfc upfccontrol espvlcontrol gendispatcher indmach012 gicsource gicline gictransformer vsconverter"
).keys()
"""An element of these is an error unless it is disabled."""

OPTIONS = _fates(
    honoured="""type element class object year %growth frequency basefrequency defaultbasefrequency
        tolerance loadmult genmult normvminpu normvmaxpu voltagebases controlmode
        allocationfactors cfactors numallociterations pricesignal earthmodel longlinecorrection keeplist reduceoption
        keepload zmag zonelock datapath %normal""",
    checked="mode loadmodel cktmodel allowduplicates",
    # The reader has its own limits on iterations. Others here serve the modes that are not run.
    inert="""maxiterations miniterations maxcontroliter circuit editor number stepsize h harmonics neglectloady
        genkw genpf capkvar addtype ueweight lossweight ueregs lossregs autobuslist trapezoidal tracecontrol
        demandinterval diverbose casename log recorder querylog overloadreport voltexceptionreport showexport
        showreports eventlogdefault sampleenergymeters registryupdate dssvisualizationtool linetypes processtime
        totaltime steptime markercode nodewidth daisysize markswitches switchmarkercode marktransformers
        transmarkercode transmarkersize markcapacitors capmarkercode capmarkersize markregulators regmarkercode
        regmarkersize markpvsystems pvmarkercode pvmarkersize markstorage storemarkercode storemarkersize markfuses
        fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode
        relaymarkersize numcpus numcores numactors numanodes activeactor cpu actorprogress parallel
        concatenatereports terminal bus algorithm""",
    rating="seasonrating seasonsignal",
    time="hour sec time ldcurve defaultdaily defaultyearly pricecurve loadshapeclass",
    random="random %mean %stddev",
    voltage="emergvminpu emergvmaxpu",
)
"""Only those that are honoured or checked reach OpenDSS."""


def fate_of(kind: str, name: str) -> Fate:
    return Fate.CHECKED if kind in REFUSED_CLASSES else PROPERTIES.get(kind, {}).get(name, Fate.UNKNOWN)
