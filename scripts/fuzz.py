"""Feed spoilt text to the parsers: any input must give a result or an InputError, and soon.

    python scripts/fuzz.py [deck] [table] [header] [map] [vtk] [formula] [case] --seconds 60

An error that blames a text file as damaged counts as a failure: it is a crash that was caught.
"""

import argparse
import faulthandler
import os
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import cem_hpc as cem
from cem_hpc.case.formula import Formula
from cem_hpc.case.template import BUILTIN, starter
from cem_hpc.media import open_cells

DECK = """RUNSPEC\nTITLE\na deck\nDIMENS\n2 2 2 /\nFIELD\nPATHS\n'P' '.' /\n/\nGRIDOPTS\nYES 2 /
GRID\nDX\n4*1 /\nDYV\n2*1 /\nDZ\n8*1 /\nTOPS\n4*0 /\nPORO\n0 7*.2 /\nPERMX mD\n1 2 3 4 4*5 /
MULTNUM\n4*1 4*2 /\nINCLUDE\n'$P/part.inc' /\n"""
EDITS = [
    "COPY\nPERMX PERMY /\nPERMX PERMZ 6* /\n/\nBOX\n1 2 1 1 * 2 /\nPERMY\n4*3 /\nENDBOX\n",
    "OPERATE\nPERMX 6* POLY PORO 2 3 /\n/\nOPERATER\nWORK1 1 INV PERMX 0 0 MULTNUM /\n/\n",
    "COPYBOX\nPERMX 1 1 1 1 1 1 2 2 2 2 2 2 /\n/\nMULTIREG\nPERMX 2 1 M /\n/\nMINPV\n.1 /\n",
    "MULTREGP\n2 0 /\n/\nAQUNUM\n1 1 1 1 /\n/\nEDIT\nEQUALS\nPORV 0 4* 2 2 /\n/\nPROPS\n",
    "COORD\n53*1 2 /\nZCORN\n32*0 32*1 /\nMULTFLT\nF 2 /\n/\nSKIP\nNTG\nENDSKIP\nACTNUM\n8*1 /\n",
    "DXV\n1 3 /\nDZ\n4*2 4*5 /\nDEPTHZ\n8*7 7 /\nMINPV\n.1 /\n",
    "NTG\n8*.5 /\nMULTX-\n4*2 4*0 /\nFAULTS\n'F1' 2 2 1 2 1 1 I- /\nF2 1 2 1 1 1 1 Z /\n/\n"
    "GRIDUNIT\nFEET /\nEDIT\nMULTFLT\n'F*' .1 /\n/\nEQUALS\nMULTZ 3 /\n/\n",
    "SCHEDULE\nWELSPECS\n'A' G 2 2 1* OIL /\n/\nCOMPDAT\n'A*' 2* 1 2 OPEN 1* 5 .2 9 1 0 X 3 /\n/\n"
    "TSTEP\n1 /\nACTIONX\nENDACTIO\nCOMPDAT\nA 1 0 2 2 SHUT /\n/\nWELOPEN\n/\n",
    "EDIT\nTRANX\n4*2 4* /\nADD\nTRANZ 1 4* 1 1 /\n/\nPROPS\nSCALECRS\nNO /\nCOPY\nSWL SGU /\n/\n",
    "SCHEDULE\nWELSPECS\nA G 2 2 5* NO /\n/\nCOMPDAT\nA 2* 1 2 /\n/\nCOMPLUMP\nA 4* 3 /\n/\n"
    "WPIMULT\nA 2 3* 1 3 /\n/\nWELOPEN\nA SHUT 0 0 1 /\n/\nWCONPROD\nA STOP /\n/\n",
    "COORD\n"
    + "".join(f"{x} {y} 0 {x} {y} 9\n" for y in (0, 1, 4) for x in (5, 7, 8))
    + "/\nZCORN\n16*1 32*2 16*6 /\n",
]
VTK = """<VTKFile type="{0}" version="0.1">\n<{0} WholeExtent="0 2 0 2 0 2" {1}>
<Piece Extent="0 2 0 2 0 2">\n<CellData>
<DataArray type="Float64" Name="k" NumberOfComponents="1" format="ascii">1 2 3 4 5 6 7 8</DataArray>
</CellData>\n{2}\n</Piece>\n</{0}>\n</VTKFile>"""
LINE = '<DataArray type="Float32" Name="x" format="ascii">0 1 3</DataArray>\n'
SAMPLES = {
    "deck": [("k.data", DECK + edit) for edit in EDITS],
    "table": [
        ("k.csv", "title\nrow,a,b\n1,1.5,2e3\n2,4,5\n"),
        ("k.csv", '"x";"y";"k"\n0;0;1,5\n1;0;2\n0;1;3\n1;1;4\n'),
        ("k.txt", "# x y z k\n" + "".join(" ".join(f"{n:03b}") + "\t1D2\n" for n in range(8))),
        ("k.csv", "x,y,k\n" + "".join(f"{x},{y},1\n" for x in (1, 3, 5, 7, 9, 14) for y in (1, 6))),
        ("k.csv", "x,y,dx,dy,k\n1,1,2,2,5\n6,1,8,2,6\n1,4,2,4,7\n6,4,8,4,8\n"),
        ("k.csv", "x (km),y,dx [m],elev,kxx,kxy,kyy,kzz,note\nkm,m,m,ft,mD,mD,mD,D,-\n"
         + "".join("{},{},1000,{},4,1,3,2,a b\n".format(*f"{n:03b}") for n in range(8))),
        ("k.csv", "a\tb\tk\tc\n" + "".join(f"{n // 3}\t{n % 3}\t2\tclay\n" for n in range(9))),
        ("k.gslib", "P\n5\ni_index unit1 scale1\nj_index\nx_coord\nY (ft)\nk\n"
         "1 1 5 5 1\n2 1 15 5 2\n1 2 5 9 3\n2 2 15 9 4\n"),
        ("k.out", "sgsim\n1 2 2 1 0 0 0 1 1 1 2\nk\n1\n2\n3\n4\n5\n6\n7\n8\n"),
        ("k.asc", "ncols 2\nnrows 2\nxllcenter 1\ndx 5\ndy 1\nnodata null\nnull 2 3 4"),
        ("k.asc", "ncols 2\nnrows 2\ncellsize 5\nNODATA_value -9\n1 -9\n3 4\n"),
        ("k.dat", "rock (2x2x1)\n2 2 2 1 0 0 0 1 1 1\nkx\nky\n1 2\n3 4\n5 6\n7 8\n"),
    ],
    "header": [
        ("k.mha", "DimSize = 2 2\nElementSpacing = 1 2\nElementType = MET_UCHAR\nHeaderSize = -1\n"
         "ElementDataFile = LOCAL\nabcd"),
        ("k.nrrd", "NRRD0004\ntype: float\nsizes: 2 2\nspace directions: (1,0) (0,2)\n"
         "line skip: 1\nencoding: ascii\n\nrock\n1 2\n3 4\n"),
        ("k.mha", "DimSize = 2 1\nElementSize = 1 2\nOffset = 3 4\nTransformMatrix = -1 0 0 1\n"
         "ElementToIntensityFunctionSlope = 2\nElementByteOrderMSB = True\n"
         "ElementType = MET_SHORT\nElementDataFile = LOCAL\nabcde"),
        ("k.nrrd", "NRRD0005\ntype: uchar\nsizes: 2 1 2\nkinds: domain space domain\n"
         'space directions: (1,0,0) (0,2,0) (0,0,3)\nspace units: "nm" "um" "m"\n'
         "space origin: (1,2,3)\nencoding: raw\n\nabcd"),
        ("k.nrrd", "NRRD0005\ntype: uchar\nsizes: 2 2\nspacings: nan 1\naxis mins: 0 1\n"
         'axis maxs: 4 2\ncenters: node cell\nunits: "mm" "cm"\nencoding: raw\n\nabcd'),
    ],
    "map": [
        ("k.pgw", "2\n0\n0\n-3\n101\n498.5\n"),
        ("k.png.aux.xml", '<PAMDataset><SRS>PROJCS["a"]</SRS><GeoTransform>1, 2, 0, 4, 0, 3'
         "</GeoTransform><PAMRasterBand><NoDataValue>1</NoDataValue><Offset>2</Offset>"
         "<Scale>0.5</Scale></PAMRasterBand></PAMDataset>"),
    ],
    "vtk": [
        ("k.vti", VTK.format("ImageData", 'Origin="1 2 3" Spacing="1 2 1"', "")),
        ("k.vtr", VTK.format("RectilinearGrid", "", f"<Coordinates>{LINE * 3}</Coordinates>")),
    ],
    "formula": [
        ("", "where(0 < x <= 1 and not y, max(x, 2^y, pi), -sqrt(abs(x)) // 3 % 1e-2)"),
        ("", "4 * exp(-40 * ((x - 0.6)**2 + atan2(y, 0.5)))"),
    ],
    "case": [
        ("case.toml", BUILTIN.replace("400", "4")),
        ("case.toml", starter(3).replace("20", "2")),
        ("case.toml", '[domain]\nsize = [1, 1]\n[medium]\nfile = "k.npy"\nnodata = [nan, 2]\n'
         'crop = { x = [0, 2] }\nlayer.z = 1\nflip = "y"\nlog = 2\nlabels.1 = 2\nrefine = 2'),
    ],
}  # fmt: skip
BESIDE = [name for name, _ in SAMPLES["map"]]  # the picture k.png
KEYS = [{}] * 4 + [{"nodata": [np.nan, 1]}, {"name": "poro"}, {"refine": 2, "flip": "x"}]
KEYS += [{"skip": 1}, {"decimal": ","}, {"name": ["kx", "k"]}, {"name": "k"}, {"realization": 2}]
KEYS += [{"shape": [2, 2], "order": "x-fastest"}, {"shape": [2, 2, 2]}, {"axes": "yx"}]
ODD = [
    *"/*'\"#,;\t\n()[]{}=-.$\\\0\ufeff\u2212\u00a0\u0663\u00b2",
    "0",
    "-1",
    "nan",
    "inf",
    "1e308",
]
ODD += ["1e-320", "999999999", "9" * 400, "9" * 5000, "--", "1*", "true", '""', "[]", " " * 9999]
TOKEN = re.compile(r"[\w.]+|\s+|.")


def spoilt(text: str, pool: list[str], chance: random.Random) -> str:
    parts = TOKEN.findall(text) if chance.random() < 0.8 else text.splitlines(keepends=True)
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        at, span = chance.randrange(len(parts) + 1), chance.choice([0, 1, 1, 1, 4])
        again = parts[at : at + span] * chance.choice([2, 2, 300])
        parts[at : at + span] = chance.choice([[], again, *[[chance.choice(pool)]] * 4])
    return "".join(parts)


def parse(name: str, text: str, keys: dict, size: tuple | None, folder: Path) -> None:
    if not name:
        Formula(text, ["x", "y"])(x=np.linspace(-1, 1, 5), y=np.zeros(5))
        return
    for other in BESIDE:
        (folder / other).unlink(missing_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    if name == "case.toml":
        medium = cem.read_case(folder / name).problem.definition.medium
        dim = len(medium.shape)
    else:
        medium = open_cells(
            {"file": "k.png" if name in BESIDE else name, **keys}, folder, size, None
        )
        dim = len(size or medium.size)
        widths = medium.widths or medium.graded_widths((1.0,) * dim) or ()
        assert all(np.isfinite(line).all() and line.min() > 0 for line in widths)
    box = tuple(slice(0, min(n, 8)) for n in getattr(medium, "counts", medium.shape)[:dim])
    medium.read(box)
    if getattr(medium, "deck_units", None):
        factors = [medium.net_to_gross(box), *(medium.face_factors(a, box) for a in range(dim))]
        assert all(np.isfinite(values).all() for values in factors)
        if "WELSPECS" in text:
            medium.deck_wells(size)


class TooSlow(BaseException):
    pass


def too_slow(*_: object) -> None:
    raise TooSlow


def fuzz(kind: str, seconds: float, seed: int, folder: Path) -> int:
    chance = random.Random(seed)
    pool = sorted({word for _, text in SAMPLES[kind] for word in TOKEN.findall(text)}) + ODD
    end, accepted, failures = time.monotonic() + seconds, 0, {}
    count = 0
    while time.monotonic() < end:
        count += 1
        name, sample = chance.choice(SAMPLES[kind])
        text, keys = (
            spoilt(sample, pool, chance),
            chance.choice(KEYS[: 7 if kind != "table" else 99]),
        )
        size = chance.choice([None, (1.0, 1.0), (1.0, 1.0, 1.0)])
        signal.setitimer(signal.ITIMER_VIRTUAL, 5)
        # No signal interrupts a library's compiled code. This exit leaves the input in its folder.
        faulthandler.dump_traceback_later(60, exit=True)
        try:
            parse(name, text, keys, size, folder)
            accepted += 1
        except (Exception, TooSlow) as error:
            if isinstance(error, cem.InputError) and "is it damaged" not in str(error):
                continue
            while isinstance(error, cem.InputError):
                error = error.__context__
            frames = traceback.extract_tb(error.__traceback__)
            place = next(f for f in frames[::-1] if "cem_hpc" in f.filename)
            if failures.setdefault((place.filename, place.lineno), error) is error:
                shown = re.sub(r"(.{1,40}?)\1{20,}", r"\1...", text, flags=re.DOTALL)
                print(f"{place.filename}:{place.lineno}: {error!r:.200}\n  {keys} {shown!r:.900}")
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            faulthandler.cancel_dump_traceback_later()
    print(f"{kind}: {count} inputs, {accepted} accepted, {len(failures)} kinds of failure")
    return len(failures)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", help=f"among {', '.join(SAMPLES)}; by default all")
    parser.add_argument("--seconds", type=float, default=60, help="for all kinds together")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    kinds = arguments.kinds or list(SAMPLES)
    if set(kinds) - set(SAMPLES):
        parser.error(f"the kinds are {', '.join(SAMPLES)}")
    os.environ["CEM_HPC_MEMORY_GB"] = "0.2"  # so that a spoilt size is refused, and not tried
    signal.signal(signal.SIGVTALRM, too_slow)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", cem.InputWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "part.inc").write_text("ADD\nPERMX 1 /\n/\nENDINC\n")
        np.save(folder / "k.npy", np.ones((2, 2, 2)))
        Image.fromarray(np.uint8([[1, 2], [3, 4]])).save(folder / "k.png")
        share = arguments.seconds / len(kinds)
        return int(sum(fuzz(kind, share, arguments.seed, folder) for kind in kinds) > 0)


if __name__ == "__main__":
    sys.exit(main())
