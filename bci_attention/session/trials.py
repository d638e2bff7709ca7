"""The script of a session of cued trials, which plays again whatever was spoiled."""

from functools import partial

from bci_attention.protocol.schedule import Schedule, blocks_of, in_a_row
from bci_attention.session.controls import Controls
from bci_attention.session.faults import SpoiledError
from bci_attention.session.runner import Runner, SoundOf

AFTER_A_PAUSE_S = 1.5


def play_trials(schedule: Schedule, sound_of: SoundOf, controls: Controls, runner: Runner) -> None:
    """Play every block whole. One that was decided and is then repeated counts both times."""
    blocks, steps = blocks_of(schedule), schedule
    last: list[Schedule] = []
    while blocks:
        try:
            runner.play(steps, sound_of, each_turn=partial(controls.check, runner))
        except SpoiledError as spoiled:
            done = runner.analysed
            last, blocks = blocks[:done][-1:] or last, blocks[done:]
            if controls.repeating and not runner.cut_short and spoiled.cause == "operator":
                blocks = last + blocks
                if last:
                    runner.note("A finished trial or calibration was repeated, and counts twice.")
            if blocks:
                controls.sit_out(runner, spoiled)
            controls.repeating = False
            steps = in_a_row(blocks, runner.elapsed_s + AFTER_A_PAUSE_S)
        else:
            return
