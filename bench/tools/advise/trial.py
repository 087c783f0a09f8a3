"""The record, cut into blocks. Controllers are tuned on every other one, and scored on the rest."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.case.entry import Entry
from bench.loop.experiment import Experiment
from bench.loop.metrics import Row
from bench.tools.audit.replay.stage import Stage, row_of

#: Rows of a first step and the first after it.
Stretches = NDArray[np.int64]

BLOCKS = 24
# A tuning leaves out the blocks that end after this many steps, if it keeps this many of them.
_MOST_STEPS_TO_TUNE, _FEWEST_BLOCKS_TO_TUNE = 400_000, 2


@dataclass(frozen=True, eq=False)
class Trial:
    stage: Stage

    @property
    def whole(self) -> Experiment:
        return self.stage.experiment

    @cached_property
    def _blocks(self) -> list[Stretches]:
        """Each has an equal share of the time that counts."""
        stretches = self.whole.scored
        assert stretches is not None
        lengths = stretches[:, 1] - stretches[:, 0]
        before = np.cumsum(lengths) - lengths
        cuts = np.linspace(0, lengths.sum(), BLOCKS + 1).astype(np.int64)
        blocks = (
            stretches[:, :1] + np.clip(ends - before[:, None], 0, lengths[:, None])
            for ends in np.column_stack([cuts[:-1], cuts[1:]])
        )
        return [block[block[:, 1] > block[:, 0]] for block in blocks]

    @cached_property
    def for_tuning(self) -> Experiment:
        blocks = self._blocks[::2]
        early = sum(block.max() <= _MOST_STEPS_TO_TUNE for block in blocks)
        return replace(self.whole, scored=np.vstack(blocks[: max(early, _FEWEST_BLOCKS_TO_TUNE)]))

    @cached_property
    def for_travel(self) -> Experiment:
        """All the time up to the last block that is tuned on, and the block after it."""
        assert self.for_tuning.scored is not None
        end = self.for_tuning.scored.max()
        count = 1 + sum(block.max() <= end for block in self._blocks)
        return replace(self.whole, scored=_joined(np.vstack(self._blocks[:count])))

    @cached_property
    def held_out(self) -> Experiment:
        return replace(self.whole, scored=np.vstack(self._blocks[1::2]))

    def recorded(self, experiment: Experiment) -> Row:
        """The record's own scores, over the stretches that `experiment` scores."""
        player, playback = self.stage.playback
        assert experiment.scored is not None and playback.scored is not None
        steps = np.rint(experiment.scored * (experiment.step / playback.step)).astype(np.int64)
        return row_of(player, replace(playback, scored=steps.clip(0, playback.scored.max())))

    def sample(self, entries: list[Entry], seed: int, number: int) -> list[float]:
        """The IAE of the record and of each entry, on a sampled plant and half the held-out blocks.

        The mean of such a half strays as far as the mean of another record of the whole length.
        """
        blocks = self._blocks[1::2]
        chosen = np.random.default_rng([seed, number, 1]).permutation(len(blocks))[::2]
        scored = np.vstack([blocks[n] for n in sorted(chosen)])
        experiment = replace(self.stage.sampled(seed, number), scored=scored)
        rows = [self.recorded(experiment), *(row_of(entry, experiment) for entry in entries)]
        return [row.get("iae", math.inf) for row in rows]


def _joined(stretches: Stretches) -> Stretches:
    is_apart = stretches[1:, 0] > stretches[:-1, 1]
    starts, ends = stretches[np.append(True, is_apart), 0], stretches[np.append(is_apart, True), 1]
    return np.column_stack([starts, ends])
