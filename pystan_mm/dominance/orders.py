"""Finding the order with the fewest inconsistencies (I), and among those the weakest (SI).

An inconsistency is an animal that dominates one ranked above it, and its strength is the distance
between their ranks. Cut a ranking after each place: an inconsistency crosses as many cuts as its
strength, and the number that cross a cut depends only on the set above it. So both I and SI add up
along a chain of growing sets, and the best of n! orders is a shortest path through 2^n sets.

    cost(set) = crossings(set) + min over a in the set of (cost(set - a) + price beaten(a, set))

Here beaten(a, set) counts those of the set that a dominates, and the price exceeds any SI.
``exact_order`` solves this recursion. For more animals, ``searched_order`` is a local search.
"""

import numpy as np

from pystan_mm.core import Flags, Integers

_SHAKES = 300


def upsets(dominates: Flags, order: Integers) -> tuple[Integers, Integers]:
    """The places (higher, lower) of each pair in which the lower animal dominates."""
    higher, lower = np.nonzero(np.triu(dominates[order][:, order].T))
    return higher, lower


def subset_sums(values: Integers) -> Integers:
    """The sum of each subset of the values, indexed by its bit mask."""
    sums = np.zeros(1, dtype=np.int64)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def exact_order(dominates: Flags) -> tuple[Integers, int]:
    """A best order, and how many orders are as good."""
    size = len(dominates)
    price, bits = _price(size), 1 << np.arange(size)
    dominated = dominates @ bits
    sets, members = np.arange(1 << size), subset_sums(np.ones(size, dtype=np.int64))
    cost, ways, last = np.zeros_like(sets), np.ones_like(sets), np.zeros_like(sets)
    for placed in range(1, size + 1):
        layer = sets[members == placed]
        least = np.full_like(layer, np.iinfo(np.int64).max)
        crossing = np.zeros_like(layer)
        for animal in range(size):
            beaten, inside = members[layer & dominated[animal]], layer & bits[animal] > 0
            crossing += beaten * ~inside
            tops = layer[inside]
            above = tops ^ bits[animal]
            offer, held = cost[above] + price * beaten[inside], least[inside]
            ways[tops] = ways[tops] * (held <= offer) + ways[above] * (offer <= held)
            last[tops[offer <= held]] = animal
            least[inside] = np.minimum(offer, held)
        cost[layer] = least + crossing
    order, top = np.zeros(size, dtype=np.int64), sets[-1]
    for place in reversed(range(size)):
        order[place] = last[top]
        top ^= bits[last[top]]
    return order, int(ways[-1])


def searched_order(dominates: Flags, seed: int) -> Integers:
    """A good order: settle, move a few animals at random, settle again, and keep the best."""
    rng, size = np.random.default_rng(seed), len(dominates)
    start = np.argsort(dominates.sum(axis=0) - dominates.sum(axis=1), kind="stable")
    best, least = _settle(dominates, start, rng)
    for _ in range(_SHAKES):
        order = best.copy()
        places = rng.choice(size, rng.integers(2, max(size // 2, 2) + 1), replace=False)
        order[places] = order[np.roll(places, 1)]
        order, cost = _settle(dominates, order, rng)
        if cost <= least:
            best, least = order, cost
    return best


def _price(size: int) -> int:
    """The cost of one inconsistency: more than any total strength, so that I comes first."""
    return size**3


def _settle(dominates: Flags, order: Integers, rng: np.random.Generator) -> tuple[Integers, int]:
    """Move each animal to its best place until that gains nothing; the order and its cost."""
    size, previous = len(order), None
    price, zero = _price(size), np.zeros(1, dtype=np.int64)
    while True:
        higher, lower = upsets(dominates, order)
        cost = price * len(higher) + int((lower - higher).sum())
        if cost == previous:
            return order, cost
        previous = cost
        for animal in rng.permutation(size):
            here = int((order == animal).argmax())
            rest = order[order != animal]
            # The others' inconsistencies grow by one where the animal is put between them.
            others = (higher != here) & (lower != here)
            opened = np.bincount(higher[others] + (higher[others] < here), minlength=size)
            closed = np.bincount(lower[others] + (lower[others] < here), minlength=size)
            above = np.concatenate([zero, dominates[animal, rest].cumsum()])
            below = np.concatenate([zero, dominates[rest[::-1], animal].cumsum()])
            costs = price * (above + below[::-1]) + (above + opened - closed).cumsum()
            costs += below.cumsum()[::-1]
            place = costs.argmin()
            if costs[place] < costs[here]:
                order = np.concatenate([rest[:place], [animal], rest[place:]])
                higher, lower = upsets(dominates, order)
