"""exp(t (A + B + ...)) as a product of the exponentials of its layers A, B, ..."""

from itertools import groupby

# Fourth-order compositions: the first half of the shares of a step, which are taken alternately
# through the layers and back. S6 is Blanes and Moan's, J. Comput. Appl. Math. 142, 313 (2002). S4
# is Omelyan, Mryglod and Folk's, Comput. Phys. Commun. 146, 188 (2002), and is a third cheaper.
S4 = (0.1786178958448091, 0.5337239352177963, -0.5999885178876148, 0.3876466868250094)
S6 = (
    0.0792036964311957,
    0.1303114101821663,
    0.2228614958676077,
    -0.3667132690474257,
    0.3246481886897062,
    0.1096884778767497,
)


def fourth_order(n_layers: int, half: tuple[float, ...] = S6) -> list[tuple[int, float]]:
    """Each factor's layer, and its share of the step."""
    passes = [
        (layer, share)
        for k, share in enumerate(half + half[::-1])
        for layer in range(n_layers)[:: -1 if k % 2 else 1]
    ]
    runs = groupby(passes, key=lambda entry: entry[0])
    return [(layer, sum(share for _, share in run)) for layer, run in runs]
