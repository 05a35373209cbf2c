"""`cem-hpc upscale`: what it prints, reports and draws."""

import numpy as np
import pytest
from PIL import Image

from cases import staircase, write_case
from support import command, read_json


def pore_case(folder):
    kappa = np.zeros((12, 10, 8))
    kappa[:, 2:4, 3:5] = kappa[:6, 7, 1] = 5.0
    return write_case(folder, kappa)


def test_a_pore_image_under_quiet(tmp_path, cli):
    report, picture = tmp_path / "r.json", tmp_path / "b.png"
    printed = cli("upscale", pore_case(tmp_path), "-q", "--report", report, "--plot", picture)
    assert printed.splitlines() == [
        "effective conductivity along x: 0.25",
        "effective conductivity along y: 0 (not connected)",
        "effective conductivity along z: 0 (not connected)",
        "conducting fraction: 0.05625",
        "porosity: 0.05625",
        "formation factor: x 20, y infinite, z infinite",
        "tortuosity: x 1.125, y infinite, z infinite",
    ]
    facts = read_json(report)
    assert facts["lower_bound"] == pytest.approx({"x": 0.25, "y": 0, "z": 0})
    assert facts["connected"] == {"x": True, "y": False, "z": False}
    assert facts["tortuosity"] == {
        "x": pytest.approx([1.125] * 2),
        "y": [None] * 2,
        "z": [None] * 2,
    }
    pixels = np.asarray(Image.open(picture).convert("RGB"))
    assert (pixels == (255, 127, 14)).all(axis=-1).sum() > 200  # the upper bounds' marks


@pytest.mark.parametrize(
    ("bound", "key", "other", "lines"),
    [
        (
            "lower",
            "lower_bound",
            "effective_conductivity",
            ["at least 0.25", "at least 0 (not connected by faces)", "x at most 20, z not bounded"],
        ),
        (
            "upper",
            "effective_conductivity",
            "lower_bound",
            ["at most 0.25", "0 (not connected)", "x at least 20, z infinite"],
        ),
    ],
)
def test_one_bound_along_two_axes(tmp_path, cli, bound, key, other, lines):
    report, picture = tmp_path / "r.json", tmp_path / "b.png"
    options = ("--axes", "xz", "--bound", bound, "--report", report, "--plot", picture)
    printed = cli("upscale", pore_case(tmp_path), "-q", *options).splitlines()
    assert [line.split(": ")[1] for line in (*printed[:2], printed[4])] == lines
    facts = read_json(report)
    assert facts[key] == pytest.approx({"x": 0.25, "z": 0}) and facts[other] is None
    assert facts["formation_factor"]["x"][bound == "lower"] == pytest.approx(20)
    assert facts["formation_factor"]["x"][bound == "upper"] is None
    assert [name for name in facts["seconds"] if "bound" in name] == [f"{bound}_bound"]
    pixels = np.asarray(Image.open(picture).convert("RGB"))
    assert (pixels == (255, 127, 14)).all(axis=-1).any() == (bound == "upper")


def test_a_medium_of_full_tensors(tmp_path, cli):
    case = write_case(tmp_path, np.broadcast_to([[2.0, 0.5], [0.5, 1.0]], (6, 6, 2, 2)), (1, 1))
    report, picture = tmp_path / "r.json", tmp_path / "b.svg"
    printed = cli("upscale", case, "--sides", "linear", "--report", report, "--plot", picture)
    assert "along x: at most 2\n" in printed and "there is no lower bound" in printed
    facts = read_json(report)
    np.testing.assert_allclose(facts["tensor"], [[2, 0.5], [0.5, 1]])
    assert facts["lower_bound"] is None and picture.exists()
    printed = cli("upscale", case, "--sides", "linear", "--axes", "y", "--report", report)
    assert "tensor in y," in printed and "nan" not in printed
    assert read_json(report)["tensor"] == [[None, None], [None, pytest.approx(1)]]


def test_a_bad_picture_name_is_refused_before_the_work(tmp_path, cli):
    printed = cli("upscale", pore_case(tmp_path), "--plot", tmp_path / "b.txt", status=2)
    assert "must end in .png" in printed and "bound" not in printed


def test_three_ranks_of_which_one_has_no_element(tmp_path):
    case = write_case(tmp_path, staircase(), more="[method]\nblock = [24, 32]")
    options = ("--report", tmp_path / "r.json", "-volumes_ksp_typo", "cg")
    result = command("upscale", case, *options, ranks=3)
    facts = read_json(tmp_path / "r.json")
    assert facts["lower_bound"] == pytest.approx({"x": 0, "y": 0.652987}, rel=1e-6)
    assert facts["effective_conductivity"] == pytest.approx({"x": 0.959897, "y": 0.9642}, rel=1e-6)
    assert result.stdout.count("(not connected by faces)") == 1
    for words in (
        "at 31 node(s)",
        "-volumes_ksp_typo",
        "upper bound along x",
        "lower bound along y",
    ):
        assert result.stderr.count(words) == 1
