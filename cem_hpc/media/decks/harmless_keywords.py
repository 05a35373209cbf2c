"""The keywords that are known to leave the flow of one fluid as it is. Any other gets a warning.

They control the simulator's run and output, or describe its fluids and their initial state, which
a case gives for itself. None changes a transmissibility, a pore volume, a connection or a boundary.
"""

from __future__ import annotations

import re


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


_RUN = r"""RUNSPEC (NO)?ECHO (NO)?WARN MESSAGES DEBUG EXTRAPMS FORMFEED COLUMNS \w+DIMS FAULTDIM
    UDQPARAM ACTPARAM MEMORY BIGMODEL NSTACK NUPCOL MINNPCOL CPR IMPES IMPLICIT FULLIMP NOSIM
    START TSTEP DATES TIME TUNING(DP)? NEXT(STEP)? CART NEWTRAN NONNC NOGRAV MAPAXES BOX ENDBOX
    ZIPPY2 WSEGITER"""
_OUTPUT = """INIT GRIDFILE NOGGF UNIF(IN|OUTS?|SAVE) FMT(IN|OUT) MULT(IN|OUTS?) (NO)?(IN|RS)SPEC
    MONITOR NOMONITO MSGFILE NRSOUT SAVE RPT(RUNSP|ONLYO?|CPL|ISOL) SUMTHIN DATUMR?"""
_FLUIDS = """OIL WATER GAS BLACKOIL LIVEOIL DISGASW? VAP(OIL|WAT|PARS) DR[SV]DTR? PVT[WOG] PVD[OG]
    PVCD?O PVZG R[SV]CONSTT? DENSITY GRAVITY ROCK RTEMPA? R?TEMPVD TEMPI TRACERS T(BLK|VDP)[FS].+"""
_SATURATIONS = """S[WG]OF(LET)? SLGOF SG?WFN SGFN SOF[23] STONE[12]? STONE1EX SWATINIT PPCWMAX
    I?S[WG](L|U|CR|LPC)([XYZ]-?)? I?SO[WG]CR([XYZ]-?)? I?KR([WG]R?|O|OR[WG])([XYZ]-?)? I?PC[WG]
    (EN|IM)(PT|KR|PC)VD FILLEPS TOLCRIT EHYSTR NOHYST NOWARNEP"""
_STATE = "EQUIL PRESSURE PRVD S(WAT|GAS|OIL) R[SV](VD)? PBUB PDEW P[BD]VD"
_REGIONS = r"FIP\w+ (SAT|PVT|EQL|ROCK|END|MULT|FLUX|OPER)NUM (IMB|KR)NUM([XYZ]-?)? WORK\d+"

#: These have no data, or records that begin with numbers.
PLAIN = _any_of(" ".join((_RUN, _OUTPUT, _FLUIDS, _SATURATIONS, _STATE, _REGIONS)))
#: These have one record, which may hold any word.
WORDY = _any_of(
    """RPT(GRIDL?|INIT|PROPS|REGS|SOL|RST|SMRY|SCHED) OUTSOL MESSAGE PARALLEL MAPUNITS FILEUNIT
    GDORIENT COORDSYS EQLOPTS SATOPTS ROCKOPTS ENDSCALE SCALECRS"""
)
#: The records of these begin with names.
NAMED = _any_of("TRACER WTRACER GRUPTREE COMPORD COMPIMB WLIST WRFT(PLT)? WW?PAVE(DEP)? WELDEBUG")

#: In the schedule, these set the wells' rates and pressures, as a case's loads do.
CONTROLS = _any_of(
    r"""[WG]CON\w+ WELTARG WELCNTL WELDRAW WT(ADD|MULT) WHISTCTL FBHPDEF [WG]EFAC [WGC]ECON\w* WTEST
    WGRUPCON GUIDERAT GPMAINT W?VFP\w+ [WG]?LIFT\w* GRUPNET BRANPROP NODEPROP NETBALAN UD[QT]"""
)
#: In the schedule, these bear on wells alone, so they are harmless where the wells are not read.
OF_WELLS = _any_of(
    rf"{CONTROLS.pattern} W\w+ G(?!ETDATA)\w+ COMP\w+ CSKIN CPIFACTL? PIMULTAB ACTION. ENDACTIO"
)


def is_harmless(keyword: str) -> bool:
    return any(kind.fullmatch(keyword) for kind in (PLAIN, WORDY, NAMED))
