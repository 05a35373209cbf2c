"""The README, the tutorial and the worked pages run as printed, and the numbers on them are right.

Their steps run in this process. As typed, each would start Python and MPI anew, and `scripts/run`
would first install the project in a fresh clone. A slow test runs them in that way.
"""

import csv
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

import cem_hpc as cem
from support import ENVIRONMENT, ROOT, python, read_json, shows_a_field

FIRST_PAGES = {
    "README.md": ["results/solution.png", "solution.h5"],
    "docs/tutorial.md": ["results/solution.vtkhdf", "readings.csv", "solution.png", "sweep.h5"],
}


def steps(text, folder):
    """Write a page's files as they come, and yield its scripts and its lines of commands."""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            (folder / block.split()[1]).write_text(block, "utf-8")
        elif language == "python":
            (folder / "snippet.py").write_text(block, "utf-8")
            yield folder / "snippet.py"
        else:
            # `scripts/test` is left out, since it is what runs this.
            yield from (line for line in block.splitlines() if not line.startswith("scripts/test"))


def arguments_of(line):
    """The arguments of `cem-hpc` that do on one rank what this line does."""
    line = re.sub(r"^(mpirun -n \d+ )?(cem-hpc |python -m cem_hpc\.|scripts/)", "", line)
    return shlex.split(line, comments=True)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Follow a page and return its text. It must give no warning but those that it explains."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")

    def run(page, explained=()):
        text, printed = (ROOT / page).read_text("utf-8"), ""
        for step in steps(text, tmp_path):
            if isinstance(step, Path):
                with warnings.catch_warnings():
                    warnings.simplefilter("error", cem.InputWarning)
                    runpy.run_path(str(step))
            else:
                printed += cli(*arguments_of(step))
        given = re.findall("warning: .*", printed)
        assert len(given) == len(explained), given
        for word, line in zip(explained, given, strict=True):
            assert word in line and word in text
        for picture in tmp_path.glob("*.png"):
            assert shows_a_field(picture), picture.name
        return text

    return run


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("page", FIRST_PAGES)
def test_the_first_pages(follow, page):
    follow(page)
    assert all(Path(name).exists() for name in FIRST_PAGES[page])


@pytest.mark.slow
@pytest.mark.parametrize("page", FIRST_PAGES)
def test_the_first_pages_as_typed(tmp_path, page):
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    settings = {**ENVIRONMENT, "ROOT": str(ROOT), "PATH": path, "CEM_HPC_RANKS": "2"}
    for step in steps((ROOT / page).read_text("utf-8"), tmp_path):
        if isinstance(step, Path):
            python(step, cwd=tmp_path)
            continue
        words = ["timeout", "200", "bash", "-ec", step.replace("scripts/", '"$ROOT"/scripts/')]
        result = subprocess.run(words, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert result.returncode == 0 and "cem-hpc: warning" not in result.stderr, result
    assert all((tmp_path / name).exists() for name in FIRST_PAGES[page])


@pytest.mark.long
def test_the_run_script_starts_the_ranks(case, tmp_path):
    """A copy of it runs in this environment, with a `setup` that has nothing to do."""
    scripts = tmp_path / "scripts"
    scripts.mkdir()
    shutil.copy(ROOT / "scripts" / "run", scripts)
    (scripts / "setup").symlink_to(shutil.which("true"))
    (tmp_path / ".venv").symlink_to(sys.prefix)
    words = ["timeout", "120", scripts / "run", case, "--no-fields", "--report", "report.json"]
    subprocess.run(words, env={**ENVIRONMENT, "CEM_HPC_RANKS": "2"}, check=True)
    assert read_json("report.json")["ranks"] == 2


def test_the_scan_is_near_maxwell_s_formula(follow):
    text, report = follow("docs/scan.md"), read_json("bounds.json")
    maxwell = 5 * 2 * report["porosity"] / (3 - report["porosity"])
    lower, upper = report["lower_bound"]["x"], report["effective_conductivity"]["x"]
    assert 0.98 * maxwell < lower < upper < maxwell
    assert f"| {lower:.3f} | {upper:.3f} | {maxwell:.3f} |" in text
    least, most = report["formation_factor"]["x"]
    assert f"| {least:.3f} | {most:.3f} | {5 / maxwell:.3f} |" in text


def test_the_reservoir_has_the_rates_of_opm_flow(follow, cli):
    """They are those of Flow 2022.10 for the example's deck, run as in test_deck_wells.py."""
    text = follow("docs/reservoir.md", explained=["WCONINJE"])
    cli("info", "field/basis.h5")
    (row,), (shut,) = rows_of("wells.csv"), rows_of("shut.csv")
    for name, flow in {"INJ": 326.80801, "PROD1": -139.58617, "PROD2": -187.22185}.items():
        inflow = -float(row[f"flux_{name}"])
        assert inflow == pytest.approx(flow, rel=1e-5)
        assert f"| {inflow:.3f} | {flow:.3f} |" in text
    assert float(shut["flux_PROD1"]) == pytest.approx(500, rel=1e-5)
    assert f"{float(shut['level_INJ']):.1f} bar" in text


def test_the_survey_follows_the_method_of_images(follow):
    text = follow("docs/survey.md")
    images, reflection, thickness = np.arange(1, 200), (10 - 100) / (10 + 100), 4
    for spacing, row in zip((4, 6, 8), rows_of("voltages.csv"), strict=True):
        depths = 2 * images * thickness / spacing
        terms = reflection**images * (1 / np.hypot(1, depths) - 1 / np.hypot(2, depths))
        exact, voltage = 100 * (1 + 4 * terms.sum()), float(row["value"])
        apparent = 2 * np.pi * spacing * voltage
        assert apparent == pytest.approx(exact, rel=0.02)
        assert f"| {spacing} | {voltage:.3f} | {apparent:.1f} | {exact:.1f} |" in text


def exact_hot_spot():
    """The temperature in the middle of the chip's core, as a cosine series in x and y."""
    waves = np.arange(600) * np.pi / 0.01
    decay = np.maximum(np.hypot(waves[:, None], waves), 1e-6)
    resistance = 1 / 20000  # each wave's temperature per flux, from the cooler down to the core
    for conductivity, thickness, contact in (390, 2e-3, 1e-5), (130, 5e-4, 0):
        slope, damping = conductivity * decay, np.tanh(decay * thickness)
        resistance = (resistance + damping / slope) / (1 + resistance * slope * damping) + contact
    strip = np.where(waves > 0, 0.4, 0.2) * np.sinc(waves * 0.001 / np.pi)  # 2 mm of the 10
    along_x, along_y = (strip * np.cos(waves * middle) ** 2 for middle in (0.003, 0.005))
    return 30 + 3e5 * resistance[0, 0] + 2.7e6 * along_x @ resistance @ along_y


def test_the_roof_meets_iso_10211_and_the_chip_its_series(follow):
    text = follow("docs/heat.md")
    (roof,), (chip,) = rows_of("roof.csv"), rows_of("chip.csv")
    probes = [float(value) for key, value in roof.items() if key.startswith("u(")]
    assert probes == pytest.approx([7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3], abs=0.04)
    for figure in f"{float(roof['flux_ymax']):.3f}", f"{probes[7]:.2f}", f"{probes[8]:.2f}":
        assert f"| {figure} |" in text
    hottest, exact = float(chip["u(0.003 0.005 0)"]), exact_hot_spot()
    assert hottest == pytest.approx(exact, abs=0.1)
    assert float(chip["flux_zmax"]) == pytest.approx(40.8)
    assert f"{hottest:.2f} °C" in text and f"{exact:.2f} °C" in text


@pytest.mark.long
def test_the_pumping_test_follows_theis(follow):
    text, rows = follow("docs/pumping-test.md"), rows_of("heads.csv")
    times, stored = (np.array([float(row[key]) for row in rows]) for key in ("time", "stored"))

    def theis(r, t):
        return -800 / (4 * np.pi * 450) * exp1(r**2 * 2e-4 / (4 * 450 * np.maximum(t, 1e-300)))

    for name, r in {"u(30 0)": 30, "u(0 90)": 90, "level_pump": 0.15}.items():
        heads = np.array([float(row[name]) for row in rows])
        assert abs(heads - theis(r, times) + theis(r, times - 1)).max() < 0.003  # metres
        assert f"{-heads.min():.2f} m" in text
    assert np.allclose(stored, -800 * np.minimum(times, 1), rtol=1e-3)
    shorter = cem.load_compact("models/history0.npz").respond([0.5], [[0, 1], [0.25, 0]])
    assert shorter.probes[0, 0] == pytest.approx(theis(30, 0.5) - theis(30, 0.25), rel=0.01)


def test_the_capture_map(follow, capsys):
    pytest.importorskip("flopy")
    text = follow("docs/capture.md")
    mapped, added = map(float, capsys.readouterr().out.split())
    assert mapped == pytest.approx(added, abs=5e-4) and f"Both numbers are {added:.3f}" in text
    flows = read_json("heads/report.json")["loads"][0]["side_fluxes"]
    assert all(f"{abs(flows[name]):,.0f}" in text for name in ("rain", "wells", "lake", "river"))
    assert shows_a_field("capture/influence0.png")
