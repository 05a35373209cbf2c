"""The numbers that tune the solver. They change how long a solve takes, but not its tolerance."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Weighting:
    """How the levels below one kind of coarse space are weighted."""

    #: The most that a correction from the next level is multiplied by.
    overcorrection: float
    #: Two visits to a level aim at its eigenvalues from this share of the largest one up.
    lowest_share: float
    #: The same for the level just above the exact solve, whose spectrum is narrower. With
    #: None that level is visited once.
    lowest_share_on_last: float | None


@dataclass
class Tuning:
    # The elements' modes.

    #: Each step of inverse iteration leaves `shift / λ` of a higher mode in the tiny ones. These
    #: must be sharp, or the iterations would grow with the contrast; the others need not be.
    mode_shift: float = 1e-6
    mode_sweeps: int = 2
    #: A search ends with this many Ritz values beyond those kept, as a sign that none is missing.
    spare_modes: int = 3
    #: The points of the elements that are solved together, few enough to stay in the cache.
    batch_points: int = 2**15

    # The further levels, which group the elements into boxes, and those into larger boxes.

    #: A box's members along each axis, by the number of axes that have more than one.
    box_members: tuple[int, ...] = (1, 8, 4, 3)
    #: A box keeps all its eigenvectors below this. Without them, channels would be lost.
    box_threshold: float = 0.03
    #: Those up to this many times higher, such as the box's slopes, are kept too, but only while
    #: the level shrinks by the factor `shrinking`.
    optional_modes: float = 10.0
    shrinking: int = 7
    #: A mode with more than this share of its diagonal's energy is left to the smoother.
    smoothed_share: float = 0.1

    # The cycle.

    #: Modes fall to zero within one cell. So they are too stiff, and their correction falls short.
    fine_overcorrection: float = 1.3
    two_point_overcorrection: float = 1.15
    below_modes: Weighting = Weighting(1.5, 0.2, 0.35)
    #: With two-point links the smoother limits the rate, and either device would only cost time.
    below_two_point_modes: Weighting = Weighting(1.05, 0.3, None)
    #: Multiscale functions fade out, and need no overcorrection.
    below_functions: Weighting = Weighting(1.0, 0.4, 0.5)
    #: Smoothers and corrections are damped until their eigenvalues stay below this; 2 diverges.
    largest_eigenvalue: float = 1.7
    #: Coarse levels down to this one are visited twice. Below it, ranks would mostly wait.
    deepest_visited_twice: int = 3
    #: The first coarse level is visited twice only if it has under this share of the fine entries.
    cheap_level: float = 0.05

    # The last level, in entries of its banded factor.

    band_per_row: float = 16.0  # of the fine grid, over all visits in one cycle
    band_per_entry: float = 0.5  # of a multiscale basis's coarse matrix
    #: A solve with a factor this small costs about as much as a further level's messages.
    small_band: float = 1e6
    #: The most on any grid, since the time to factor grows faster than the entries. On many ranks,
    #: where the last level cannot shrink, a band up to this size and within a share of the memory
    #: is factored all the same. PETSc takes over beyond that.
    largest_band: float = 3e7
    band_memory_share: float = 0.125

    # The smoothers.

    #: Beyond this eigenvalue, damping would cost more iterations than a new factor does.
    unstable_eigenvalue: float = 2.1
    #: Where no link is negative, a small conductor that branches may have an eigenvalue just below
    #: 2, which Lanczos misses. Undamped, its error would only change sign, and CG would not see it.
    monotone_weight: float = 0.92
    lanczos_steps: int = 10
    #: The diagonal is raised at the unstable spots this often, and after that everywhere.
    local_repairs: int = 5
    most_repairs: int = 14
    #: On a coarse level, an entry's size beside its diagonal ones. Below the first it is left out
    #: of the factor, and above the second it draws another rank's unknowns into the overlap.
    weak_entry: float = 1e-6
    overlap_entry: float = 1e-2

    # The precision, and the iteration.

    #: On all ranks, since they share caches and exchange rows. With fewer it would gain nothing.
    single_from_rows: int = 20_000
    #: Rounding to single precision adds `ε² uᵀ diag(A) u` to a field's energy, with `ε² ≈ 4e-15`.
    #: That must be small beside `uᵀ A u`, so their least ratio may not fall below this.
    single_from_ratio: float = 1e-12
    #: A coarse product has no differences to work with, so there `ε` itself must be small.
    coarse_single_from_ratio: float = 2e-6
    single_steps: int = 150
    double_steps: int = 5000
    #: The cycle gives way to PETSc's fine solver if, by `cost.py`, its first answer would take this
    #: many times as long, and also over `patience` seconds.
    fine_solver_lead: float = 3.0
    patience: float = 2.0


TUNING = Tuning()
