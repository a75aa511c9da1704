"""A few sentences on why a design's sizes differ, computed from its result."""

from collections.abc import Iterator

from composize.formats import listed
from composize.kinds.design.plan import DesignResult


def why_sizes_differ(result: DesignResult) -> Iterator[str]:
    sized = {
        method: (entry, entry.final)
        for method in result.design.chosen
        if (entry := result.methods.get(method.name)) and entry.final
    }
    shared = {method: found for method, found in sized.items() if not found[0].own_inputs}
    if len(sized) > 1:
        sizes = {method.title: size.n for method, (_, size) in sized.items()}
        low, high = (pick(sizes, key=sizes.__getitem__) for pick in (min, max))
        text = f"The sizes run from {sizes[low]:,} ({low}) to {sizes[high]:,} ({high})."
        if own := [method.title for method in sized if method not in shared]:
            yield (
                f"{text} {listed(own)} used separate inputs, so part of the difference is in the"
                " assumptions."
            )
        else:
            yield (
                f"{text} All describe the same patients, but they ask different questions of"
                " different parts of the data."
            )
    yield from filter(None, (m.explanation(*found, shared) for m, found in shared.items()))
