"""Two systems side by side, and whether the second is a regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.evaluate.alignment import format_alignment
from lm_plugin.evaluate.baseline import read_baseline
from lm_plugin.evaluate.error_rate import ErrorRate
from lm_plugin.evaluate.significance import Interval, paired_interval

#: How far an error rate may rise, in percentage points, before a regression test fails.
DEFAULT_TOLERANCE = 0.1


@dataclass(frozen=True)
class Comparison:
    """Two systems on the same utterances. :meth:`of` and :meth:`with_baseline` make one.

    Attributes:
        before: The first system's errors, or the baseline's.
        after: The second system's errors.
        difference: The second rate minus the first, with its paired bootstrap interval.

    >>> references = {"a-1": "THE FERRY LEFT US"}
    >>> old = lm_plugin.wer(references, {"a-1": "THE FERRY LEFT US"})
    >>> new = lm_plugin.wer(references, {"a-1": "THE FAIRY LEFT US"})
    >>> comparison = lm_plugin.Comparison.of(old, new)
    >>> comparison.difference.value, comparison.changes()
    (25.0, {'a-1': 1})
    >>> comparison.regression()
    'WER rose by 25.00 points, beyond the tolerance of 0.1'
    """

    before: ErrorRate
    after: ErrorRate
    difference: Interval

    @staticmethod
    def of(
        before: ErrorRate, after: ErrorRate, documents: Mapping[str, str] | None = None
    ) -> Comparison:
        """Compare two results of :func:`lm_plugin.wer`.

        Args:
            before: The first system's result.
            after: The second's, measured in the same way on the same utterances.
            documents: Each utterance's document, if not the ones that ``after`` was given.
        """
        if (before.metric, before.normalised) != (after.metric, after.normalised):
            raise LmPluginError("the two were measured differently; use one cer and normalise")
        interval = paired_interval(before, after, documents or after.documents)
        return Comparison(before, after, interval)

    @staticmethod
    def with_baseline(path: PathLike, after: ErrorRate) -> Comparison:
        """Compare a result with a stored baseline.

        Args:
            path: A transcript, or a file of :func:`lm_plugin.write_baseline`.
            after: What :func:`lm_plugin.wer` returned for the new system.
        """
        return Comparison.of(read_baseline(path, after, "lm_plugin.write_baseline"), after)

    def changes(self) -> dict[str, int]:
        """For each utterance whose words changed, how many more errors it has; worst first."""
        before, after = self.before, self.after
        added = {
            name: after.counts[name].errors - before.counts[name].errors
            for name, alignment in after.alignments.items()
            if before.counts[name] != after.counts[name]
            or before.alignments.get(name, alignment) != alignment
        }
        return dict(sorted(added.items(), key=lambda item: -item[1]))

    def regression(self, tolerance: float | None = None) -> str | None:
        """Why ``after`` fails as a successor to ``before``, or None if it passes.

        Args:
            tolerance: The percentage points by which the rate may rise, 0.1 by default. A rise
                that is significant fails however small it is.
        """
        tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        if not tolerance >= 0:
            raise LmPluginError(f"tolerance must be zero or more points, not {tolerance}")
        rise = f"{self.after.metric} rose by {self.difference.value:.2f} points"
        if self.difference.value > tolerance:
            return f"{rise}, beyond the tolerance of {tolerance:g}"
        if self.difference.excludes_zero and self.difference.low > 0:
            return f"{rise}, which is significant"
        return None

    def describe(self, shown: int = 10) -> str:
        """The difference, its interval and the utterances that changed most, as lines of text.

        Args:
            shown: How many utterances to show.
        """
        change, changes = self.difference, self.changes()
        worse = sum(added > 0 for added in changes.values())
        better = sum(added < 0 for added in changes.values())
        lines = [
            f"{self.after.metric} {self.before.rate:.2f} -> {self.after.rate:.2f}: "
            f"{change.value:+.2f}, 95% interval [{change.low:+.2f}, {change.high:+.2f}] over "
            f"{change.units} {change.resampled}, "
            f"{'significant' if change.excludes_zero else 'not significant'}",
            f"Utterances changed: {len(changes)} ({worse} worse, {better} better)",
        ]
        # The likely cause comes first: what broke if the rate rose, what was fixed if it fell.
        ranked = list(changes.items())[:: 1 if change.value >= 0 else -1]
        for utterance, added in ranked[:shown]:
            lines += [
                f"{utterance} ({added:+d})",
                f"  before: {_shown(self.before, utterance)}",
                f"  after:  {_shown(self.after, utterance)}",
            ]
        if 0 < shown < len(ranked):
            lines.append(f"... and {len(ranked) - shown} more")
        return "\n".join(lines)


def _shown(system: ErrorRate, utterance: str) -> str:
    if utterance in system.alignments:
        return format_alignment(system.alignments[utterance])
    counts = system.counts[utterance]
    return f"{counts.insertions} ins, {counts.deletions} del, {counts.substitutions} sub"
