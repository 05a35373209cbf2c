"""The warnings of upscaling: of input that it does not apply, and of bounds that may mislead."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ... import advice
from ...case.definition import Definition
from ...case.domain import refine_remedy
from ...case.method import VOLUMES, Method
from ...discrete.fem import contacts
from ...discrete.share import Share
from ...errors import warn
from ...grid import AXES
from ...parallel.layout import Layout
from .bracket import LOWER, UPPER, Bracket
from .facts import has_full_tensors

_FAR_APART = 1.5  # the upper bound over the lower one


def warn_of_unapplied(problem: Definition, method: Method, bound: str) -> None:
    if problem.regions:
        names = ", ".join(f"'{region.name}'" for region in problem.regions)
        warn(
            f"upscaling does not apply regions ({names}), so their cells conduct as the medium "
            "says. Leave the regions out, and give cells that should not conduct the value 0"
        )
    meant = LOWER if method.discretization == VOLUMES else UPPER
    if method.discretization and bound != meant:
        warn(
            f"upscaling does not apply {advice.setting('discretization', method.discretization)}: "
            "finite volumes give the lower bound, and finite elements the upper one. Leave it "
            f"out; or, if you want the {meant} bound, {alone(meant)}"
        )


def warn_of_face_factors(keywords: Collection[str], has_contacts: bool) -> None:
    """For an upper bound on a medium that has them. `keywords` are a deck's."""
    causes = [*(name for name in keywords if name != "NTG"), *["a contact"] * has_contacts]
    warn(
        f"finite elements cannot follow what acts on faces ({', '.join(causes)}). The upper bound "
        "holds, but may be far too high, however fine the cells. The lower bound applies all of "
        f"it: {alone(LOWER)}"
    )


def warn_of_the_grid(bracket: Bracket, medium: Share, layout: Layout) -> None:
    """Of bounds far apart, or of corner contacts in an upper bound that is alone. Collective."""
    lower, upper = bracket.lower, bracket.upper
    if upper is None:
        return
    if lower is None:
        if cause := contacts.describe_contacts(medium.coefficient, layout):
            opening = f"The lower bound conducts through faces alone: {alone(LOWER)}; or "
            if has_full_tensors(medium, layout.team):
                opening = "Either "
            warn(f"{cause}. {opening}{contacts.RESHAPING}")
        return
    wide = np.flatnonzero(upper > _FAR_APART * lower)
    if not len(wide):
        return
    cause = contacts.describe_contacts(medium.coefficient, layout)
    if not cause and not lower[wide].all():
        cause = "the only paths lead through corners or edges, where finite elements conduct"
    if cause:
        remedy = f"Take the lower bound if nothing should pass there; or {contacts.RESHAPING}"
        cause = f"{cause}, while the finite volumes do not. {remedy}"
    else:
        cause = "the flow turns within a cell or two, which the grid cannot follow"
        cause = f"{cause}, so {refine_remedy(2)}"
    spans = ", ".join(f"along {AXES[a]} ({lower[a]:.3g} to {upper[a]:.3g})" for a in wide)
    warn(f"the bounds are far apart {spans}: {cause}")


def alone(bound: str) -> str:
    return "ask for it alone with " + advice.either(f"--bound {bound}", f'bracket(bound="{bound}")')
