"""The limits on a rank's memory: the user's variable, control groups and ulimit."""

import resource
import types

import psutil
import pytest

import cem_hpc as cem
from cem_hpc.parallel import cgroups, memory
from cem_hpc.parallel.ksp import petsc_errors
from cem_hpc.parallel.stack import PETSc
from cem_hpc.parallel.team import Team
from support import message_of, python

MB, GB = 2**20, 2**30
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1_UNLIMITED = 9223372036854771712


def v1(controllers, folder=None, top="/"):
    return (
        f"36 32 0:33 {top} /sys/fs/cgroup/{folder or controllers} rw - cgroup none rw,{controllers}"
    )


#: /proc/self/cgroup, the mounts, the files under /sys/fs/cgroup, and the limit that holds.
TREES = {
    "max": ("0::/job", [V2], {"job/memory.max": 700, "job/memory.high": "max"}, 700),
    "high": ("0::/job", [V2], {"job/memory.max": 700, "job/memory.high": 500}, 500),
    "a parent's high": (
        "0::/job/step", [V2],
        {"job/memory.high": 300, "job/step/memory.max": "max", "other/memory.max": 1}, 300,
    ),
    "no limit": ("0::/job", [V2], {"job/memory.max": "max", "job/memory.high": "max"}, None),
    "a namespace": ("0::/", [V2], {"memory.max": 900}, 900),
    "version 1": (
        "4:memory:/job/task\n1:cpu:/other", [v1("cpu"), v1("memory")],
        {"memory/job/task/memory.limit_in_bytes": V1_UNLIMITED,
         "memory/job/memory.limit_in_bytes": 600, "memory/other/memory.limit_in_bytes": 1}, 600,
    ),
    "co-mounted": (
        "2:cpu,memory:/job", [v1("cpu,memory")], {"cpu,memory/job/memory.limit_in_bytes": 400}, 400,
    ),
    "co-mounted under another name": (
        "2:cpuset,memory:/a:b", [v1("cpuset,memory", r"my\040jobs")],
        {"my jobs/a:b/memory.limit_in_bytes": 400}, 400,
    ),
    "a container's part of the tree": (
        "4:memory:/docker/abc/inner", [v1("memory", top="/docker/abc")],
        {"memory/memory.limit_in_bytes": 800, "memory/inner/memory.limit_in_bytes": 200}, 200,
    ),
    "a group outside the mount": (
        "4:memory:/elsewhere", [v1("memory", top="/docker/abc")],
        {"memory/memory.limit_in_bytes": 800}, 800,
    ),
    "both versions": (
        "4:memory:/old\n0::/new", [v1("memory"), V2.replace("cgroup rw", "cgroup/unified rw")],
        {"memory/old/memory.limit_in_bytes": 600, "unified/new/memory.high": 500}, 500,
    ),
    "spoilt lines": ("nonsense\n0::/job", ["", "1 2", V2], {"job/memory.max": ""}, None),
}  # fmt: skip


@pytest.mark.parametrize("name", TREES)
def test_control_groups(tmp_path, name):
    groups, mounts, files, limit = TREES[name]
    texts = {f"sys/fs/cgroup/{path}": value for path, value in files.items()}
    texts |= {"proc/self/cgroup": groups, "proc/self/mountinfo": "\n".join(mounts)}
    for path, text in texts.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert min(cgroups.memory_limits(tmp_path), default=None) == limit


def test_a_system_without_control_groups(tmp_path):
    assert list(cgroups.memory_limits(tmp_path)) == []


@pytest.mark.parametrize("unset", [None, "", " "])
def test_the_tightest_group_limits_the_node(monkeypatch, unset):
    monkeypatch.delenv("CEM_HPC_MEMORY_GB", raising=False)
    if unset is not None:
        monkeypatch.setenv("CEM_HPC_MEMORY_GB", unset)
    monkeypatch.setattr(cgroups, "memory_limits", lambda: iter([V1_UNLIMITED, 5 * MB, 7 * MB]))
    assert memory.node_memory() == 5 * MB


@pytest.mark.parametrize("text", ["inf", "Infinity", "1e300"])
def test_no_limit(case, cli, monkeypatch, text):
    monkeypatch.setenv("CEM_HPC_MEMORY_GB", text)
    assert 2**50 < int(memory.memory_per_rank(Team())) < 2**63
    for words in (("plan", case), ("offline", case), ("online", "--reference")):
        cli(*words)


@pytest.mark.parametrize("text", ["nan", "0", "-1", "-inf", "8GB", "0,5"])
@pytest.mark.parametrize("command", ["offline", "plan", "upscale"])
def test_a_senseless_limit_is_refused(case, cli, monkeypatch, command, text):
    monkeypatch.setenv("CEM_HPC_MEMORY_GB", text)
    printed = cli(command, case, status=2)
    assert "CEM_HPC_MEMORY_GB must be a positive number" in printed and repr(text) in printed


@pytest.mark.collective
def test_a_senseless_limit_on_one_rank_is_refused_on_all(monkeypatch):
    team = Team()
    monkeypatch.setenv("CEM_HPC_MEMORY_GB", "nan" if team.rank == team.size - 1 else "1")
    with pytest.raises(cem.InputError, match="CEM_HPC_MEMORY_GB"):
        memory.memory_per_rank(team)


@pytest.fixture
def process(monkeypatch):
    """A process with made-up sizes and ulimits, on a node that has 1 GiB for each rank."""
    state = types.SimpleNamespace(rss=100 * MB, vms=450 * MB, data=250 * MB, limits={})
    monkeypatch.setenv("CEM_HPC_MEMORY_GB", str(Team().size))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: state)
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (state.limits.get(kind, resource.RLIM_INFINITY),) * 2
    )
    return state


@pytest.mark.collective
@pytest.mark.parametrize(
    ("limits", "free"),
    [
        ({}, 924),
        ({resource.RLIMIT_AS: 600 * MB}, 150),
        ({resource.RLIMIT_AS: 600 * MB, resource.RLIMIT_DATA: 300 * MB}, 50),
        ({resource.RLIMIT_AS: 8 * GB}, 924),
    ],
)
def test_what_is_mapped_counts_against_ulimit(process, limits, free):
    process.limits = limits
    assert memory.free_per_rank(Team()) == free * MB
    assert memory.memory_per_rank(Team()) == (100 + free) * MB


@pytest.mark.collective
@pytest.mark.parametrize(("held", "free"), [(1000, 24), (2000, 0)])
def test_the_tightest_rank_decides_what_is_free(process, held, free):
    team = Team()
    if team.rank == team.size - 1:
        process.rss = held * MB
    assert memory.free_per_rank(team) == free * MB


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (55, "Memory requested 80000"),
        (76, "CHOLMOD factorization failed with status -2"),
        (76, "Error reported by MUMPS in numerical factorization phase: INFOG(1)=-13, INFO(2)=9"),
    ],
)
def test_a_solver_that_runs_out_of_memory_says_so(code, words):
    class Failure(PETSc.Error):
        def __str__(self):
            return f"error code {code}\n[0] {words}"

    with (
        pytest.raises(cem.CemError, match="the fine system ran out of memory") as caught,
        petsc_errors("the fine system", "fine_"),
    ):
        raise Failure(code)
    assert not isinstance(caught.value, cem.ConvergenceError)


#: A command in a process that may map only so many MB more than it has after some import.
UNDER_ULIMIT = """
import resource, sys, psutil
from cem_hpc.cli.main import main
{before}
limit = psutil.Process().memory_info().vms + {room} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
{after}
sys.exit(main(["offline", "case.toml"]))
"""
LIBRARIES = "import cem_hpc.cli.stages; from cem_hpc.parallel import stack; stack.load()"


@pytest.mark.parametrize("before", ["", LIBRARIES], ids=["numpy", "the buffer of OpenBLAS"])
def test_a_ulimit_that_a_library_does_not_fit_in_is_named(case, before):
    text = UNDER_ULIMIT.format(before=before, room=25, after="")
    assert "ulimit -v allows" in message_of(python("-c", text, status=1, timeout=60))


def test_blas_works_when_the_data_has_taken_nearly_all_of_the_ulimit(case):
    """What is left is far less than OpenBLAS's buffer, for which it would wait for ever."""
    fill = """
import mmap
from cem_hpc.parallel import ulimits
stack.start()
data = mmap.mmap(-1, ulimits.room() - 60 * 2**20)
"""
    python("-c", UNDER_ULIMIT.format(before=LIBRARIES, room=400, after=fill), timeout=60)


def test_running_out_in_small_pieces_still_gives_one_message(case):
    hoard = """
def hoard(*_, kept=[]):
    for size in (2**20, 2**10):
        try:
            while True:
                kept.append(bytes(size))
        except MemoryError:
            pass
    raise MemoryError
cem_hpc.cli.stages.load_case = hoard
"""
    text = UNDER_ULIMIT.format(before=LIBRARIES, room=400, after=hoard)
    assert "out of memory. ulimit -v allows" in message_of(python("-c", text, status=1, timeout=60))
