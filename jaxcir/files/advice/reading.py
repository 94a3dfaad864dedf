"""Reading a table and, where it is refused, finding the options with which it would not be."""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple, TypeVar

from jaxcir.files.advice.rules import why_no_advice
from jaxcir.files.options import ReadOptions, Refusal
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.loading import TableSource, loader
from jaxcir.files.yields import Yield

Result = TypeVar("Result")
# For each worksheet. Each try settles one question, and a table raises few.
_MOST_TRIES = 24
_MOST_LISTED = 6
_TOO_MANY = "there are too many ways to read it. Name its groups (by=, --by), pass and count (columns=, --column)"


class Speech(NamedTuple):
    """How advice is put to a user: some options in words, and what leads up to them if they are the only ones."""

    spell: Callable[[ReadOptions], str]
    lead: Callable[[ReadOptions], str]


class _Trial(NamedTuple):
    """Where some options led, past these `causes` of refusal."""

    options: ReadOptions
    causes: tuple[str, ...]
    reads: bool
    found: Yield | None = None  # also of one that reads the table, but is no advice


def in_python(reader: str = "read_studies") -> Speech:
    return Speech(
        lambda options: ", ".join(f"{name}={x!r}" for name, x in options.arguments().items()),
        lambda options: f"{reader} reads it with " if options.by or options.keep_going else "it is read with ",
    )


def read_table(
    source: TableSource, options: ReadOptions, read: Callable[[Sheet], Result], speech: Speech | None = None
) -> tuple[Sheet, Result]:
    """The sheet and what `read` makes of it, or a `ValueError` with each obstacle in turn.

    The error offers only options that have been tried, and do read the table. It ends with them if there is no rival.
    """
    load = loader(source)

    def attempt(options: ReadOptions) -> tuple[Sheet, Result]:
        sheet = Sheet(load(options.sheet, options.encoding), options)
        return sheet, read(sheet)

    try:
        return attempt(options)
    except Refusal as refusal:
        raise ValueError(_advice(attempt, options, refusal, speech or in_python())) from None


def _advice(
    attempt: Callable[[ReadOptions], tuple[Sheet, object]], options: ReadOptions, refusal: Refusal, speech: Speech
) -> str:
    if any("sheet" in mend for mend in refusal.mends):
        lines = [str(refusal), "This is what each would give."]
        for mend in refusal.mends:
            trials = _tried(attempt, options, Refusal("", mend))
            lines += _listed(_readings(trials), speech) or [_why_not(mend["sheet"], trials[0])]
        return "\n".join(lines)

    trials = _tried(attempt, options, refusal)
    readings = _readings(trials)
    # A reading that failed on a slip in the data may still be the right one.
    rivals = [trial for trial in trials if not trial.reads and not trial.found]
    steps = zip(*(trial.causes for trial in readings + rivals if readings), strict=False)
    shared = [step[0] for step in takewhile(lambda step: len(set(step)) == 1, steps)]
    lines = ["\nAfter that: ".join(shared or trials[0].causes)]
    if len(readings) == 1 and not rivals:
        [(mended, _, _, found)] = readings
        lines += [f"That gives {found}."] if found else []
        lines.append(f"If that is what the table means, {speech.lead(mended)}{speech.spell(mended)}")
    elif readings:
        lines += ["The table can be read in more than one way. Which does it mean?", *_listed(readings, speech)]
        lines += [f"Another way stops at: {trial.causes[-1].splitlines()[0]}" for trial in rivals[:1]]
    return "\n".join(lines)


def _tried(
    attempt: Callable[[ReadOptions], tuple[Sheet, object]], options: ReadOptions, refusal: Refusal
) -> list[_Trial]:
    """The end of each way in which a refusal, and those that follow it, could be mended. The likeliest come first."""
    causes: tuple[str, ...] = (str(refusal),)
    stack, trials = [(options.mended(mend), causes) for mend in reversed(refusal.mends)], list[_Trial]()
    for _ in range(_MOST_TRIES):
        if not stack:
            return trials or [_Trial(options, causes, False)]
        options, causes = stack.pop()
        try:
            found = attempt(options)[0].yielded
        except ValueError as error:
            mends = error.mends if isinstance(error, Refusal) and str(error) not in causes else []
            causes = tuple(dict.fromkeys([*causes, str(error)]))
            stack += [(options.mended(mend), causes) for mend in reversed(mends)]
            trials += [] if mends else [_Trial(options, causes, False)]
        else:
            objection = found and why_no_advice(found)
            trials.append(_Trial(options, (*causes, objection) if objection else causes, not objection, found))
            stack += [(options.mended(mend), causes) for mend in reversed(found.rivals if found else ())]
    return [_Trial(options, (*causes[:2], _TOO_MANY), False)]


def _readings(trials: Sequence[_Trial]) -> list[_Trial]:
    """Those that read the table, once for each result."""
    readings: list[_Trial] = []
    for trial in trials:
        if trial.reads and not any(trial.found and x.found and trial.found.is_same_as(x.found) for x in readings):
            readings.append(trial)
    return readings


def _listed(readings: Sequence[_Trial], speech: Speech) -> list[str]:
    lines = [f"  {speech.spell(x.options)}\n      {f'gives {x.found}' if x.found else 'reads it'}" for x in readings]
    return lines[:_MOST_LISTED] + [f"  and {len(lines) - _MOST_LISTED} more"] * (len(lines) > _MOST_LISTED)


def _why_not(title: str, trial: _Trial) -> str:
    cause = trial.causes[-1].partition(f"sheet {title!r}")[2].lstrip(",: ") or trial.causes[-1]
    return f"  The sheet {title!r} cannot be read: {' '.join(line.strip() for line in cause.splitlines()[:2])}"
