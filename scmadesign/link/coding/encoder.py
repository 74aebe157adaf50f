"""An encoder for any sparse parity-check matrix, also one whose checks are dependent.

Most checks can be put in an order in which each gives one new parity bit. The few that cannot are set aside.
A first pass takes the remaining parity bits as zero, and sees which of the checks set aside fail. That is a
linear function of those bits, so a small dense inverse gives their true values, and a second pass ends the
word. Sixty-four frames share each machine word.
"""

import heapq
from itertools import chain

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.kernels.jit import kernel
from scmadesign.link.coding.checks import Checks

# The dense inverse grows as the square of this. A random (3,6) code sets aside about 2% of its length.
MAX_SET_ASIDE = 4096

_Step = tuple[int, list[int]]  # A bit, and the bits whose sum it is.


class Encoder:
    """Chooses parity bits, from position `first_parity` on, and the steps that compute them.

    The other bits of a word, at `info_positions`, are the information bits.

    >>> repetition = Checks.from_ones(np.array([0, 0, 1, 1]), np.array([0, 1, 1, 2]), width=3)
    >>> Encoder(repetition).encode(np.array([[0, 1]], np.uint8), np.arange(3)).T.tolist()
    [[0, 0, 0], [1, 1, 1]]
    """

    def __init__(self, checks: Checks, first_parity: int = 0) -> None:
        chained, set_aside = _order_checks(checks, first_parity)
        solved = {bit for bit, _ in chained}
        candidates = [bit for bit in range(checks.width - 1, first_parity - 1, -1) if bit not in solved]
        dense = _invert(_effects(chained, set_aside, checks.width), candidates, checks.width, len(set_aside))
        steps = [*chained, *enumerate(set_aside, checks.width), *dense, *chained] if dense else chained
        # Step s sets the bit `targets[s]` to the sum of the bits `sources[starts[s] : starts[s + 1]]`.
        self._targets = np.array([bit for bit, _ in steps], np.uint32)
        self._starts = np.cumsum([0, *(len(sources) for _, sources in steps)]).astype(np.uint32)
        self._sources = np.fromiter(chain.from_iterable(sources for _, sources in steps), np.uint32)
        self._rows = checks.width + len(set_aside)  # Each check set aside has a scratch bit after the word.
        self.info_positions = np.setdiff1d(np.arange(checks.width, dtype=np.uint32), self._targets)

    def encode(self, info: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the given positions of the words for `info`, which is (information bits, frames)."""
        frames = info.shape[1]
        packed = np.zeros((self._rows, -(-frames // 64)), np.uint64)
        octets = packed.view(np.uint8)
        octets[self.info_positions, : -(-frames // 8)] = np.packbits(info, axis=1)
        _run_steps(self._targets, self._starts, self._sources, packed)
        return np.unpackbits(octets[positions], axis=1, count=frames)


def _order_checks(checks: Checks, first_parity: int) -> tuple[list[_Step], list[list[int]]]:
    """Return the steps that each use one check, and the checks set aside.

    The order is found backwards: a bit that only one remaining check touches can be computed last, from that
    check. If there is none, the bit with the fewest checks is taken, and all but one of them are set aside.
    """
    members = checks.as_lists()
    touching: list[set[int]] = [set() for _ in range(checks.width)]
    for check, bits in enumerate(members):
        for bit in bits:
            touching[bit].add(check)
    # Ties go to the last bit, since most matrices keep their parity bits at the end.
    queue = [(len(touching[bit]), -bit) for bit in range(first_parity, checks.width) if touching[bit]]
    heapq.heapify(queue)
    chained: list[_Step] = []
    set_aside: list[list[int]] = []
    while queue:
        degree, negated = heapq.heappop(queue)
        if degree != len(touching[-negated]):
            continue
        taken = sorted(touching[-negated])
        chained.append((-negated, [bit for bit in members[taken[0]] if bit != -negated]))
        set_aside += [members[check] for check in taken[1:]]
        if len(set_aside) > MAX_SET_ASIDE:
            raise TooLargeError(
                f"the matrix is too large for its density: over {MAX_SET_ASIDE} checks would need dense "
                "elimination to encode; use a shorter or a sparser code"
            )
        for check in taken:
            for bit in members[check]:
                touching[bit].remove(check)
                if bit >= first_parity and touching[bit]:
                    heapq.heappush(queue, (len(touching[bit]), -bit))
    return chained[::-1], set_aside


def _effects(chained: list[_Step], set_aside: list[list[int]], width: int) -> list[int]:
    """For each bit, a mask of the checks set aside that change if it flips before the steps run."""
    effects = [0] * width
    for index, bits in enumerate(set_aside):
        for bit in bits:
            effects[bit] ^= 1 << index
    for target, sources in reversed(chained):
        for bit in sources:
            effects[bit] ^= effects[target]
    return effects


def _invert(effects: list[int], candidates: list[int], width: int, count: int) -> list[_Step]:
    """Pick bits with independent effects, and write each as a sum of the `count` checks set aside.

    This is Gaussian elimination. `basis` maps a leading check to an effect and the picked bits that cause it.
    """
    basis: dict[int, tuple[int, int]] = {}
    picked: list[int] = []
    for bit in candidates:
        if len(picked) == count:
            break
        effect, causes = effects[bit], 1 << len(picked)
        while (leading := effect.bit_length() - 1) in basis:
            effect, causes = effect ^ basis[leading][0], causes ^ basis[leading][1]
        if effect:
            basis[leading] = effect, causes
            picked.append(bit)
    # Clear each leading check from the other effects, so that it alone says whether its causes are needed.
    leaders = sorted(basis)
    inverse = np.zeros((count, len(picked)), np.uint8)
    for place, leading in enumerate(leaders):
        effect, causes = basis[leading]
        for lower in leaders[:place]:
            if effect >> lower & 1:
                effect, causes = effect ^ basis[lower][0], causes ^ basis[lower][1]
        basis[leading] = effect, causes
        octets = np.frombuffer(causes.to_bytes(len(picked) // 8 + 1, "little"), np.uint8)
        inverse[leading] = np.unpackbits(octets, count=len(picked), bitorder="little")
    return [
        (bit, (width + np.flatnonzero(column)).tolist())
        for bit, column in zip(picked, inverse.T, strict=True)
    ]


@kernel
def _run_steps(targets: np.ndarray, starts: np.ndarray, sources: np.ndarray, packed: np.ndarray) -> None:
    for step in range(len(targets)):
        for word in range(packed.shape[1]):
            total = np.uint64(0)
            for source in range(starts[step], starts[step + 1]):
                total ^= packed[sources[source], word]
            packed[targets[step], word] = total
