"""Bad input gives one message that names the cause, status 2, and no file."""

import os

import numpy as np
import pytest

import cem_hpc as cem
from support import command, message_of

SETTINGS = {
    "method.layer=2": "unknown key 'layer' in [method]; did you mean 'layers'?",
    "method.basis=stabilised": "did you mean 'stabilized'?",
    "method.block=[2, 3, 4]": "block has 3 entries, but the domain is 2D",
    "method.layers=-1": "layers must be a whole number, at least 0",
    "method.modes=26": "too many for a block",
    "domain.layers=2": "it belongs under [method]",
    "domain.size=[1, 0]": "each size must be positive",
    "domain.cells=[4, 5, 6]": "size has 2 entries, but cells has 3",
    "domain.cells=[4000000, 4000000]": "exceed PETSc's index type",
    "domain.cells=[40000, 40000]": "GiB of memory per rank",
    "boundary.xmin=dirchlet": "did you mean 'dirichlet'?",
    "boundary.zmax=neumann": "the domain is 2D",
    "boundary.xmax=robin": "a Robin side needs b",
    'boundary.xmax={type="robin", b="y - 0.5"}': "negative",
    'boundary.ymax=[{type="dirichlet", where="x < 0.5"}]': "boundary.ymax",
    "load.0.source=2x": "a product needs *",
    "load.0.source=__import__('os').getcwd()": "is not allowed",
    "load.0.source=log(x - 0.5)": "is not finite at",
    "load.0.source=sine(x)": "did you mean 'sin'?",
    "load.0.name=well": "two loads are named 'well'",
    "load.1.wells=[{at=[2, 0], rate=1}]": "lies outside the domain",
    'load.0.source={file="absent.npy"}': "there is no file",
    "layers": "--set takes TABLE.KEY=VALUE",
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_wrong_setting(case, cli, setting):
    assert SETTINGS[setting] in cli("run", case, "--set", setting, status=2)
    assert os.listdir() == ["case.toml"]


def with_medium(case, values):
    np.save("k.npy", values)
    text = case.read_text().replace('generator = "inclusions"\ncontrast = 1e6\ncount = 12', "")
    case.write_text(text.replace("[medium]", '[medium]\nfile = "k.npy"'))


def spoilt(value, shape=()):
    values = np.ones((30, 22)) if not shape else np.tile(np.eye(2), (30, 22, 1, 1))
    values[27, 19] = value
    return values


MEDIA = {
    "nan": (spoilt(np.nan), "(27, 19)"),
    "negative": (spoilt(-1.0), "(27, 19)"),
    "zero along one axis": (spoilt([[1, 0], [0, 0]], (2, 2)), "floor"),
    "all zero": (np.zeros((30, 22)), "no cell conducts"),
    "shape": (np.ones((22, 30)), "(22, 30)"),
    "indefinite": (spoilt([[1, 2], [2, 1]], (2, 2)), "positive definite"),
    "asymmetric": (spoilt([[1, 0.5], [0, 1]], (2, 2)), "symmetric"),
    "complex": (np.ones((30, 22), complex), "not real numbers"),
    "objects": (np.ones((30, 22), object), "not real numbers"),
}


@pytest.mark.parametrize("name", MEDIA)
def test_a_wrong_medium(case, cli, name):
    with_medium(case, MEDIA[name][0])
    assert MEDIA[name][1] in cli("offline", case, status=2)
    assert sorted(os.listdir()) == ["case.toml", "k.npy"]


@pytest.mark.parametrize(
    ("ranks", "arguments", "cause"),
    [
        (3, [], "(27, 19)"),
        (7, ["--set", "method.block=15"], "(27, 19)"),
        (2, ["--set", "method.mode=3"], "did you mean 'modes'"),
        (2, ["--set", "medium.floor=1", "--set", "load.0.source=sqrt(0.9 - x)"], "not finite"),
        (2, ["--referense"], "unexpected argument"),
    ],
)
def test_many_ranks_give_one_message(case, ranks, arguments, cause):
    with_medium(case, spoilt(-1.0))
    assert cause in message_of(command("offline", case, *arguments, ranks=ranks, status=2))
    assert sorted(os.listdir()) == ["case.toml", "k.npy"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("onlin", "did you mean 'online'"),
        ("online", "make one with cem-hpc offline"),
        ("online case.toml", "it is not HDF5"),
        ("run case.toml --tolerance 2", "between 0 and 1"),
        ("run case.toml --loads case.toml", "holds only [[load]] tables"),
        ("offline case.toml -o case.toml", "it is also an input"),
        ("offline case.toml -o absent/basis.h5", "does not exist"),
        ("offline absent.toml", "there is no file"),
        ("init case.toml", "exists already"),
    ],
)
def test_a_wrong_command_line(case, cli, arguments, cause):
    before = case.read_text()
    assert cause in cli(*arguments.split(), status=2)
    assert os.listdir() == ["case.toml"] and case.read_text() == before


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
def test_more_modes_than_free_nodes_are_refused(basis):
    with pytest.raises(cem.InputError, match="linearly dependent"):
        cem.build(cem.Problem(1.0, cells=(8, 8)), basis=basis, block=2, modes=4)


def test_no_output_replaces_the_medium(case, cli):
    with_medium(case, spoilt(2.0))
    assert "it is also an input" in cli("offline", case, "-o", "k.npy", status=2)
    assert np.load("k.npy").max() == 2


def test_a_bad_loads_file_is_found_before_the_basis_is_built(case, cli):
    (case.parent / "loads.toml").write_text('[[load]]\nsource = "sqrt(0.9 - x)"')
    assert "not finite" in cli("run", case, "--loads", "loads.toml", status=2)
    assert not os.path.exists("results")


def test_a_model_survives_a_bad_load():
    with cem.build(cem.Problem(1.0, cells=(8, 8))) as model:
        with pytest.raises(cem.InputError, match=r"shape \(9, 9\)"):
            model.solve(np.ones((9, 9)))
        assert model.solve(boundary=3.0).u == pytest.approx(3.0)
    with pytest.raises(cem.CemError, match="closed"):
        model.solve(1.0)
