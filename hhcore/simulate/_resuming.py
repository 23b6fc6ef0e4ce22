"""Makes sure that a checkpoint holds the study that is being resumed."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from hhcore._core.checks import quoted
from hhcore.exceptions import CheckpointError
from hhcore.simulate._checkpoint import Checkpoint
from hhcore.simulate._designs import Designs
from hhcore.simulate._replications import Batch, Outcome

Task = tuple[int, Sequence[int]]

_MOST_REPEATED, _REPEATING_SECONDS = 200, 0.5
_REMEDY = "Choose another path, or pass verify=False to go on regardless."


def agreed_seed(
    store: Checkpoint, entropy: tuple[int, ...], any_seed: bool, grid: Designs
) -> tuple[int, ...]:
    """Begin the study in a new file, or refuse the file of another study."""
    if (identity := store.identity()) is None:
        store.begin(entropy, grid)
        return entropy
    seed, designs = identity
    if seed != entropy and not any_seed:
        raise CheckpointError(
            f"{store.path} holds a study with another seed. Pass its random_state or None, or "
            "choose another path."
        )
    if (designs.names, designs.labels) != (grid.names, grid.labels):
        first = f", the first with {designs.describe(0)}" if designs.names else ""
        raise CheckpointError(
            f"{store.path} holds a study with other designs ({len(designs.labels)}{first}). Pass "
            "those, or choose another path."
        )
    return seed


def _differences(first: Outcome, second: Outcome) -> set[str]:
    """Name the results that differ by more than another processor's rounding might."""
    if first.may_pass or second.may_pass:
        return set()
    if (first.error is None) != (second.error is None):
        return {"whether it fails"}

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-12) or (a != a and b != b)
        return bool(a == b)

    names = first.row.keys() | second.row.keys()
    return {name for name in names if not same(first.row.get(name), second.row.get(name))}


def check_same_values(
    store: Checkpoint, grid: Designs, values: Sequence[Mapping[str, str]]
) -> None:
    """Refuse a design whose label now stands for something else."""
    for design, (before, now) in enumerate(zip(store.values() or (), values, strict=False)):
        # A part that only one has may be an option that a later release added.
        for part in (part for part in before if before[part] != now.get(part, before[part])):
            raise CheckpointError(
                f"{store.path} holds a study in which the design {grid.describe(design)} has other "
                f"values: {part} was {before[part]}, and is now {now[part]}. {_REMEDY}"
            )


def _is_decision(value: Any) -> bool:
    return isinstance(value, str) or value in (0, 1)


def check_same_functions(
    store: Checkpoint, grid: Designs, run: Callable[[Sequence[Task]], Iterable[Batch]]
) -> None:
    """Judge the functions by what they return: their source says nothing of what they refer to."""
    stored = {design: store.firsts(design, _MOST_REPEATED) for design in range(len(grid.labels))}

    def repeated(outcomes: Mapping[int, Sequence[Outcome]]) -> dict[int, Batch]:
        tasks = [(d, [each.replication for each in own]) for d, own in outcomes.items() if own]
        return {batch.design: batch for batch in run(tasks)}

    def check(design: int, before: Outcome, again: Outcome, changed: set[str]) -> None:
        if not changed:
            return
        # Results that never repeat, such as timings, are no evidence.
        (third,) = repeated({design: [again]})[design].outcomes
        if changed := changed - _differences(again, third):
            where = f" of the design {grid.describe(design)}" if grid.names else ""
            raise CheckpointError(
                f"{store.path} holds a study of another design or analysis: replication "
                f"{before.replication}{where} now differs in {quoted(sorted(changed))}. {_REMEDY}"
            )

    # One replication shows a change in an estimate, but seldom one in a yes or a no.
    decisions, more = {}, {}
    for design, batch in repeated({d: own[:1] for d, own in stored.items()}).items():
        (first, *rest), (again,) = stored[design], batch.outcomes
        check(design, first, again, _differences(first, again))
        rows = [outcome.row for outcome in stored[design] if outcome.error is None]
        decisions[design] = {n for n in first.row if all(_is_decision(r.get(n)) for r in rows)}
        affordable = _REPEATING_SECONDS / len(stored) / max(batch.seconds, 1e-9)
        more[design] = rest[: int(affordable)] if decisions[design] else []
    for design, batch in repeated(more).items():
        for before, again in zip(more[design], batch.outcomes, strict=True):
            check(design, before, again, _differences(before, again) & decisions[design])
