"""Which keywords are read, which are refused, and which have no bearing on single-phase flow."""

import re

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
WIDTHS = ("DX", "DY", "DZ")
#: For each axis, the multipliers of a cell's faces towards the next index and the one before.
MULTIPLIERS = (("MULTX", "MULTX-"), ("MULTY", "MULTY-"), ("MULTZ", "MULTZ-"))
#: The arrays that the EDIT section may give again, as further factors.
FACTORS = (*(name for pair in MULTIPLIERS for name in pair), "MULTPV")
REGION_SETS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
#: The arrays that are 1 wherever they are not set.
ONES = (*FACTORS, "ACTNUM", "NTG", "MULTNUM")
#: The arrays with a value for each cell.
ARRAYS = (*PERMEABILITIES, *WIDTHS, *ONES, "TOPS", "PORO", "MINPVV", "FLUXNUM", "OPERNUM")
#: The lists that give the geometry, and have other lengths.
LISTS = ("DXV", "DYV", "DZV", "COORD", "ZCORN")
#: The grid and its rock are complete where one of these starts.
ENDS = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END")


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


#: These change the permeabilities or their meaning, so not even a raster can be read past them.
FATAL = _any_of(
    """
    IMPORT GETDATA LOAD PYINPUT ARITHMETIC RADIAL SPIDER PEBI INRAD PERMR PERMTHT DPGRID
    CARFIN RADFIN4? EXTFIN REFINE
    """
)
#: These change the geometry, the active cells or the connections in ways not followed here.
UNSUPPORTED = _any_of(
    """
    GDFILE DEPTHZ ADDZCORN EQLZCORN CIRCLE DRV? DTHETAV? OUTRAD DZNET COARSEN AUTOCOAR
    COLLAPSE VE PETGRID DUALPORO DUALPERM TRPLPORO DPNUM NMATRIX NINEPOIN NINENUM MPFANUM MPFNNC
    NNC EDITNNCR? MINNNCT TRAN[A-Z]+ HALFTRAN OLDTRANR? PERM(XX|YY|ZZ|XY|YX|YZ|ZY|ZX|XZ|AVE)
    LINKPERM CRITPERM PINCH(NUM|REG|XY) PORV MULTREGP MULT(R|THT)-? HMMULT[A-Z]+ SMULT[XYZ]
    AQUNUM AQUCON AQUNNC ISOLNUM RESVNUM USEFLUX USENOFLO
    """
)
#: These have one record, whose words could be taken for keywords.
WORDY = _any_of("RPT(GRIDL?|INIT|RST) MAPUNITS FILEUNIT GDORIENT JFUNCR? FLUXTYPE COORDSYS")
#: What else may stand in GRID or EDIT: output, heat, diffusion, mechanics, fluids and boundaries.
HARMLESS = _any_of(
    """
    INIT (NO)?ECHO (NO)?WARN NOGGF GRIDFILE NEWTRAN MAPAXES MESSAGES DEBUG COLUMNS FORMFEED EXTRAPMS
    RPT[A-Z]+ MESSAGE
    BOUNDARY ENDSKIP SKIP300 ENDFIN DEPTH DUMPFLUX FLUXREG DOMAINS PARAOPTS SOLV[A-Z]+ SOLWNUM
    (SAT|IMB|PVT|EQL|FIP|ROCK|END|MISC|COAL)NUM FIP[A-Z0-9]+ SWATINIT S[WGO]+(L|U|CR) THPRESFT
    THC[A-Z]+ HEATCRT? ROCKV ROCKFRAC DIFF[A-Z]* DISPERC MULTREG[DH] IONROCK PLYRMDEN PERMJFUN RHO
    BIOTCOEF CSTRESS LAME POELCOEF PRATIO [SY]MODUL(E|US) THELCOEF THERMEXR
    AQUANCON AQUCT AQUFETP BC BCCON HMFAULTS SIGMA[A-Z]* DZM(ATRIX|TRXV?) L[XYZ] NODPPM
    """
)

_PERMEABILITY = r"""[\s,;]*["']?PERM[XYZ]"""
_SIGN = re.compile(
    _PERMEABILITY + r"""["']?([\s,;]*$|\s*--|[\s,;]+[\d.'"+-])|\s*(RUNSPEC|DIMENS|SPECGRID)\b""",
    re.IGNORECASE,
)


def is_deck(lines: list[str]) -> bool:
    """Tell whether a line starts with a keyword that marks a deck."""
    if any(_SIGN.match(line) for line in lines):
        return True
    # Followed by words, PERMX may head a table; but a table does not end in a slash.
    last = next((line for line in reversed(lines) if line.strip()), "")
    return last.rstrip().endswith("/") and any(
        re.match(_PERMEABILITY + r"\b", line, re.IGNORECASE) for line in lines
    )
