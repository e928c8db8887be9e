"""The ground level, found once for all three engines."""

from references.dmrg.chain import Chain
from references.dmrg.ground.level import GroundLevel
from references.dmrg.ground.level_search import find_ground_level
from spinmodel import Context
from spinmodel.options import Arrays


def ground_level(chain: Chain, bond_dimension: int, context: Context) -> GroundLevel:
    """The ground level, from the cache if it is there. It takes the same form either way."""

    def compute() -> Arrays:
        return find_ground_level(chain, bond_dimension).to_arrays()

    key = {
        "result": "dmrg ground level",
        "model": chain.cluster.model.physics(),
        "size": list(chain.cluster.size),
        "ground_bond_dimension": bond_dimension,
    }
    return GroundLevel.from_arrays(context.remember(key, compute), chain)
