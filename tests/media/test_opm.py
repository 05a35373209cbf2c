"""The deck reader against OPM's, on seeded random decks. The test extra brings `opm`.

The transmissibilities also need OPM's simulator, `flow`, on the path.
"""

import random
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest

from cem_hpc.media import open_cells
from writers import read, transmissibilities

pytest.importorskip("opm")
PERMS = ["PERMX", "PERMY", "PERMZ"]
MILLIDARCY = 9.869232667160128e-16
EDITS = "EQUALS ADD MULTIPLY MINVALUE MAXVALUE COPY OPERATE OPERATER"
EDITS += " EQUALREG ADDREG MULTIREG COPYREG"
FORMULAS = "MULTA POLY SLOG LOG10 LOGE INV MULTX ADDX COPY MAXLIM MINLIM MULTP ABS MULTIPLY"


class RandomDeck(random.Random):
    def write(self, folder):
        self.shape = [self.randint(1, 4) for _ in range(3)]
        self.box, self.folder = self.shape, folder
        nx, ny, nz = self.shape
        text = f"RUNSPEC\nTITLE\nADD a title\nDIMENS\n{nx} {ny} {nz} /\nPATHS\n'P' 'sub' /\n/\n"
        text += self.choice(["", "GRIDOPTS\nYES 3 /\n"]) + "GRID\n"
        text += "".join(f"{name}\n{nx * ny}*2 /\n" for name in ("DX", "DY", "DZ", "TOPS"))
        text += "".join(self.data(name, [1, 2, 3]) for name in ("MULTNUM", "FLUXNUM", "OPERNUM"))
        # OPM leaves the cells under an inactive top cell unset, so those two do not meet here.
        uses_top = self.random() < 0.3
        self.masks = ["NTG", "MULTPV", *([] if uses_top else ["ACTNUM"])]
        for name in ["PORO", *PERMS]:
            if uses_top and self.random() < 0.4:
                self.box = [nx, ny, 1]
                text += f"BOX\n4* 1 1 /\n{self.data(name, [0.5, 2, 30])}ENDBOX\n"
                self.box = self.shape
            else:
                text += self.data(name, [0.5, 2, 30])
        text += "".join(self.disguised(k) for k in range(self.randint(1, 8)))
        self.box = self.shape
        text += "EDIT\n" + self.choice(
            ["", self.data("PORV", [0, 5, 5]), self.data("MULTPV", [0, 1, 2]), self.pores("PORV")]
        )
        text += "PROPS\nSOLUTION\nSCHEDULE\n"
        (folder / "k.data").write_text(text)

    def data(self, name, values):
        words, left = [], int(np.prod(self.box))
        while left:
            count = self.randint(1, min(left, 4))
            words.append(f"{count}*" * (count > 1) + str(self.choice(values)))
            words.append(self.choice([" ", "\n", "\t", " -- 1 /\n"]))
            left -= count
        return f"{name}{self.choice(['', ' in mD', ' -- 3*1'])}\n{''.join(words)}/ 7 more\n"

    def limits(self):
        ends = [sorted(self.randint(1, n) for _ in "ab") for n in self.shape]
        words = [
            str(n) if self.random() < 0.7 else self.choice(["*", "1*"]) for e in ends for n in e
        ]
        return self.choice([" ".join(words)] * 2 + ["6*"])

    def pores(self, name):
        return f"{self.choice(['EQUALS', 'MULTIPLY'])}\n{name} 0 {self.limits()} /\n/\n"

    def record(self, keyword):
        target, source, value = *self.sample(PERMS, 2), self.choice([0.25, 3, 40])
        region = f"{self.randint(1, 3)} {self.choice(['M', 'F', 'O', ''])}"
        formula = f"{self.choice(FORMULAS.split())} {source} {self.choice([0.5, 2])} 0.25"
        return {
            "COPY": f"{source} {target} {self.limits()}",
            "COPYREG": f"{source} {target} {region}",
            "OPERATE": f"{target} {self.limits()} {formula}",
            "OPERATER": f"{target} {region[0]} {formula} {self.choice(['', 'FLUXNUM'])}",
        }.get(keyword, f"'{target}' {value} {region if 'REG' in keyword else self.limits()}")

    def step(self):
        kind = self.choice([*EDITS.split(), "box", "data", "pores", "MULTREGP", "RPTGRID"])
        if kind == "box":
            ends = [sorted(self.randint(1, n) for _ in "ab") for n in self.shape]
            self.box = [b - a + 1 for a, b in ends]
            limits = " ".join(f"{a} {b}" for a, b in ends)
            text = f"BOX\n{limits} /\n{self.data('PERMY', [7, 8])}MULTIPLY\nPERMX 2 /\n/\nENDBOX\n"
            self.box = self.shape
            return text
        if kind == "data":
            return self.data(self.choice(self.masks), [0, 1, 1, 1])
        if kind == "pores":
            return self.pores(self.choice(["PORO", "MULTPV"]))
        if kind == "MULTREGP":
            return (
                f"MULTREGP\n{self.randint(1, 3)} {self.choice('01')} {self.choice('MFO ')} /\n/\n"
            )
        if kind == "RPTGRID":
            return "RPTGRID\nPERMX PORO /\n"
        records = [f"{self.record(kind)} /\n" for _ in range(self.randint(1, 3))]
        records.insert(1, self.choice(["", "", f"SKIP\n{self.record(kind)} /\nENDSKIP\n"]))
        return f"{kind}\n{''.join(records)}/\n"

    def disguised(self, number):
        """A step as it is, skipped, or in a file of its own."""
        text, style = self.step(), self.randrange(6)
        if style == 0 and "SKIP" not in text:
            return f"{self.choice(['SKIP', 'SKIP100', 'SKIP300', 'SKIP old'])}\n{text}ENDSKIP\n"
        if style == 1:
            (self.folder / "sub").mkdir(exist_ok=True)
            (self.folder / "sub" / f"{number}.inc").write_text(f"{text}ENDINC\n{self.step()}")
            return f"INCLUDE\n'$P/{number}.inc' /\n"
        return text


def read_with_opm(path):
    """OPM lists only the active cells, so FIPNUM is made to say which they are."""
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser

    text = path.read_text()
    shape = [int(word) for word in text.split("DIMENS")[1].split()[:3]]
    cells = int(np.prod(shape))
    numbers = f"REGIONS\nFIPNUM\n{' '.join(map(str, range(1, cells + 1)))} /\nSOLUTION"
    path.write_text(text.replace("SOLUTION", numbers))
    state = EclipseState(Parser().parse(str(path)))
    values = np.zeros((cells, 3))
    if state.grid().nactive:
        fields = state.field_props()
        values[fields["FIPNUM"] - 1] = np.column_stack([fields[name] for name in PERMS])
    return values.reshape((*shape, 3), order="F") / MILLIDARCY


def compare(folder, seed):
    """Whether the deck of this seed could be compared: a logarithm may spoil its values."""
    RandomDeck(seed).write(folder)
    try:
        expected = read_with_opm(folder / "k.data")
    except (RuntimeError, ValueError) as error:
        # OPM refuses most edits of values that came from the top layer; we accept them.
        assert re.search("undefined result|unset property", str(error))
        assert "BOX\n4* 1 1 /\nPERM" in (folder / "k.data").read_text()
        return False
    if not ((expected >= 0) & (expected < 1e15)).all():
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = read(folder, {"file": "k.data", "floor": 1e-9})
    found = np.broadcast_to(found.reshape(*expected.shape[:3], -1), expected.shape)
    np.testing.assert_allclose(found, np.maximum(expected, 1e-9), rtol=1e-9, err_msg=f"seed {seed}")
    return True


def test_random_decks(tmp_path):
    assert sum(compare(tmp_path, seed) for seed in range(100)) > 70


MULTIPLIERS = [f"MULT{axis}{sign}" for axis in "XYZ" for sign in ("", "-")]


class DeckWithFactors(RandomDeck):
    """Uneven cells with multipliers. Flow 2022.10 edits those in EDIT unlike later versions do."""

    def write(self, folder, for_flow):
        self.shape = self.box = [self.randint(2, 4) for _ in range(3)]
        nx, ny, nz = self.shape
        text = f"RUNSPEC\nDIMENS\n{nx} {ny} {nz} /\nWATER\nNOGRAV\nTABDIMS\n/\n"
        text += self.choice(["METRIC", "FIELD", "LAB"]) + f"\nGRID\nINIT\nTOPS\n{nx * ny}*9 /\n"
        for axis, count in zip("XYZ", self.shape, strict=True):
            text += f"D{axis}V\n{' '.join(self.choices(['20', '75', '300'], k=count))} /\n"
        text += "".join(self.data(name, [5, 20, 300]) for name in PERMS)
        text += self.data("PORO", [0.1, 0.3]) + self.data("MULTNUM", [1, 2])
        text += self.data("ACTNUM", [0] + [1] * 9) if for_flow else ""
        text += "".join(self.data(name, [0.2, 0.5, 1]) for name in ["NTG", *MULTIPLIERS])
        text += self.edits(["NTG", *MULTIPLIERS], "EQUALS ADD MULTIPLY COPY MULTIREG MAXVALUE")
        if for_flow:
            text += "FAULTS\n" + "".join(self.fault(name) for name in "AABBC") + "/\n"
            text += "MULTFLT\nA 0.5 /\nB 0.1 /\nA 0.02 /\n/\nEDIT\nMULTFLT\nC 3 /\n/\n"
            text += self.data(self.choice(MULTIPLIERS), [0, 1, 2])
            text += self.edits(MULTIPLIERS, "MULTIPLY")
            text += self.data("TRANY", [0, 0.3, 2]) * (self.random() < 0.5)
            text += self.edits(["TRANX", "TRANY", "TRANZ"], "EQUALS ADD MULTIPLY MINVALUE MAXVALUE")
        else:
            text += "EDIT\n" + self.data(self.choice(MULTIPLIERS), [0, 1, 2])
            text += self.edits(MULTIPLIERS, "EQUALS ADD MULTIPLY COPY EQUALREG MULTIREG")
        text += "PROPS\nPVTW\n1 1 1e-9 1 0 /\nROCK\n1 1e-9 /\nDENSITY\n1 1 1 /\n"
        text += f"SOLUTION\nPRESSURE\n{nx * ny * nz}*9 /\nSCHEDULE\nTSTEP\n1 /\n"
        (folder / "K.DATA").write_text(text)
        return open_cells({"file": "K.DATA"}, folder, None, None, volumes=True)

    def edits(self, names, keywords):
        text = ""
        for keyword in self.choices(keywords.split(), k=6):
            # OPM stores MULTZ apart: it refuses copies and edits by region there, or loses them.
            is_simple = keyword != "COPY" and "REG" not in keyword
            target, source = self.sample([x for x in names if is_simple or "Z" not in x], 2)
            where = "1 M" if "REG" in keyword else self.limits()
            what = f"{source} {target}" if keyword == "COPY" else f"{target} 0.4"
            text += f"{keyword}\n{what} {where} /\n/\n"
        return text

    def fault(self, name):
        ends, axis = (
            [sorted(self.randint(1, n) for _ in "ab") for n in self.shape],
            self.randrange(3),
        )
        ends[axis][1] = ends[axis][0]
        face = self.choice(["XYZ", "IJK"])[axis] + self.choice(["", "-"])
        return f"{name} {' '.join(map(str, np.ravel(ends)))} {face} /\n"


def test_random_edits_of_multipliers(tmp_path):
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser

    for seed in range(30):
        view = DeckWithFactors(seed).write(tmp_path, for_flow=False)
        fields = EclipseState(Parser().parse(str(tmp_path / "K.DATA"))).field_props()
        box = tuple(slice(0, n) for n in view.counts)
        for axis, name in enumerate(MULTIPLIERS[::2]):
            upper, lower = (fields[name + s].reshape(view.counts, order="F") for s in ("", "-"))
            expected = np.delete(upper, -1, axis) * np.delete(lower, 0, axis)
            found = np.delete(view.face_factors(axis, box), -1, axis)
            np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=f"seed {seed}")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")
@pytest.mark.parametrize("seed", range(40))
def test_random_transmissibilities(tmp_path, seed):
    from opm.io.ecl import EclFile

    view = DeckWithFactors(seed).write(tmp_path, for_flow=True)
    command = ["flow", "K.DATA", "--enable-dry-run=true"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    init = EclFile(str(tmp_path / "K.INIT"))
    found = transmissibilities(view) * view.deck_units.darcy
    for values, name in zip(found, ("TRANX", "TRANY", "TRANZ"), strict=True):
        np.testing.assert_allclose(values.ravel("F")[init["PORV"] > 0], init[name], rtol=2e-7)


class DeckWithWells(RandomDeck):
    """Every connection states its factor, so that the schedule alone decides the result."""

    def write(self, folder):
        active = " ".join(self.choices("0111", k=12))
        text = "RUNSPEC\nDIMENS\n2 2 3 /\nWATER\nGRID\nTOPS\n4*9 /\n"
        text += "".join(f"{name}\n12*1 /\n" for name in ("DX", "DY", "DZ", "PORO", *PERMS))
        text += f"ACTNUM\n{active} /\nSCHEDULE\nWELSPECS\nA G 1 1 9 WATER /\nB G 2 1 9 WATER /\n/\n"
        keywords = ["COMPDAT"] * 3 + self.choices(
            ["COMPDAT", "COMPLUMP", "WELOPEN", "WPIMULT"], k=9
        )
        for keyword in keywords:
            text += f"{keyword}\n{self.of_well(keyword)} /\n{self.of_well(keyword)} /\n/\n"
        (folder / "K.DATA").write_text(text + "TSTEP\n1 /\n")
        return open_cells({"file": "K.DATA"}, folder, None, None, volumes=True)

    def of_well(self, keyword):
        def some(*limits):
            return " ".join(self.choice(["1*", "1*", "0", str(self.randint(1, n))]) for n in limits)

        state, factor = self.choice(["OPEN", "OPEN", "SHUT"]), self.choice([0.3, 2, 7])
        layers = " ".join(sorted(self.choices("123", k=2)))
        return (
            self.choice(["A ", "B ", "'*' "])
            + {
                "COMPDAT": f"{some(2, 2)} {layers} {state} 1* {factor} 0.01",
                "COMPLUMP": f"{some(2, 2, 3, 3)} {self.randint(1, 6)}",
                "WELOPEN": f"{state} 0 {some(2, 3, 6, 6)}",
                "WPIMULT": f"{factor} {self.choice([some(2, 2, 3, 6, 6), ''])}",
            }[keyword]
        )


@pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
def test_random_schedules(tmp_path):
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser
    from opm.io.schedule import Schedule

    for seed in range(60):
        view = DeckWithWells(seed).write(tmp_path)
        deck = Parser().parse(str(tmp_path / "K.DATA"))
        expected = {
            (well.name, c.pos): c.cf / MILLIDARCY
            for well in Schedule(deck, EclipseState(deck)).get_wells(0)
            for c in well.connections()
            if c.state == "OPEN"
        }
        found = {
            (name, c["cell"]): c["index"] * c.get("multiplier", 1)
            for name, connections in view.deck_wells().items()
            for c in connections
        }
        assert found == pytest.approx(expected), f"seed {seed}"
