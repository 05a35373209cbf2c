"""A script on several ranks prints each warning once."""

from support import script

PRELUDE = """
    import warnings
    from mpi4py import MPI

    world, kappa = MPI.COMM_WORLD, np.ones((8, 8))
    kappa[:4, :4] = 0
    problem = cem.Problem(kappa, (1, 1), {"xmax": "dirichlet"})
"""


def test_one_rank_prints_and_every_rank_can_catch():
    text = """
    cem.build(problem).solve(1.0, name="printed")
    warnings.warn("the script's own")
    with warnings.catch_warnings(record=True) as caught:
        cem.build(problem).solve(1.0, name="caught")
    assert ["'caught'" in str(w.message) for w in caught] == [True]
    """
    printed = script(PRELUDE + text, ranks=3).stderr
    assert printed.count("in load 'printed'") == 1 and "'caught'" not in printed
    assert printed.count("UserWarning: the script's own") == 3


def test_ranks_with_models_of_their_own_lose_no_warning():
    text = """
    warnings.warn(f"reading on {world.rank}", cem.InputWarning)
    team = world.Split(world.rank > 0)
    cem.build(problem, comm=team).solve(1.0, name=f"on {world.rank}")
    """
    printed = script(PRELUDE + text, ranks=3).stderr
    for words in ("in load 'on {}'", "reading on {}"):
        assert [printed.count(words.format(rank)) for rank in range(3)] == [1, 1, 0]
