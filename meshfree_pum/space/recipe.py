"""From the user's partitions, rule and operator to a corrector problem."""

from dataclasses import dataclass, replace

from meshfree_pum.correctors import CorrectorProblem, Kind
from meshfree_pum.fine import FineSpace
from meshfree_pum.interpolation import Interpolation, chosen_pair, coarse_pair
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.partitions import PU2, CellPartition, Sampled
from meshfree_pum.partitions.sampling import is_built_in
from meshfree_pum.patches import PatchRule, Tiles, patches_for
from meshfree_pum.runtime import Runner
from meshfree_pum.space.defaults import NearestPoints, patch_size


@dataclass(frozen=True, eq=False)
class Recipe:
    """The user's choices, with every default filled in."""

    sampled: Sampled
    interpolation: Interpolation
    rule: PatchRule
    tiles: Tiles

    @property
    def pu2(self) -> PU2:
        sampled = self.sampled
        if sampled.given_pu2 is not None:
            return sampled.given_pu2
        labels = sampled.pu2_origin[sampled.pu2.indices]
        return CellPartition(sampled.fine.operator.cells, labels, sampled.pu2_count)

    def on(
        self, fine: FineSpace, problem: CorrectorProblem, runner: Runner
    ) -> tuple["Recipe", CorrectorProblem]:
        """This recipe and its corrector problem, for another coefficient."""
        sampled, problem = self.sampled.on(fine, runner), replace(problem, operator=fine.operator)
        if not self.interpolation.is_geometric():
            functions, constraints = coarse_pair(sampled, self.interpolation)
            tiled = problem.tiling.loads(constraints)
            problem = replace(problem, functions=functions, constraints=tiled)
        return replace(self, sampled=sampled), problem


def pose(
    sampled: Sampled, rule: PatchRule | None, interpolation: Interpolation | None, kind: Kind
) -> tuple[Recipe, CorrectorProblem]:
    """Fill in the defaults, and check everything that can be checked before the costly work."""
    rule = NearestPoints(sampled, patch_size(sampled, kind)) if rule is None else rule
    apart = all(
        part is None or is_built_in(part)
        for part in (rule.for_correctors("classical"), sampled.given_pu2)
    )
    (interpolation, (functions, constraints)), (tiles, _, patches) = (
        sampled.runner if apart else Runner(1)
    ).both(lambda: chosen_pair(sampled, interpolation), lambda: patches_for(sampled, rule))
    tiling = tiles.tiling
    problem = CorrectorProblem(
        operator=sampled.fine.operator,
        functions=functions,
        constraints=tiling.loads(constraints),
        weights=tiling.cell_values(sampled.pu2),
        tiling=tiling,
        patches=pattern(patches),
        kind=kind,
    )
    # The recipe outlives the build, and so must not hold on to its executor.
    return Recipe(
        sampled.on(sampled.fine, sampled.runner.local()), interpolation, rule, tiles
    ), problem
