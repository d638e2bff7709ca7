"""Saving each participant's hybrid decoder, and choosing the one that a session starts from.

A decoder is saved as JSON. It holds numbers and names, and nothing that can be run.
"""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bci_attention.dataset.disk import write_atomically
from bci_attention.decoding.erp import N_LAGS, ErpTemplate
from bci_attention.decoding.fusion import ScoreStatistics
from bci_attention.decoding.hybrid import HybridModel, average_models
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.errors import InputError
from bci_attention.io.text import check_path_unused, read_text
from bci_attention.messages import Message

FORMAT: Final = 1
_MAX_BYTES: Final = 1_000_000
_MAX_OTHER_PARTICIPANTS: Final = 100
"""The decoders of at most this many other participants are averaged."""
_RESTORE: Final = "Restore it, or train again."

_NonNegative = Annotated[float, Field(ge=0, le=1e12)]


class _FrozenModel(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _SavedScores(_FrozenModel):
    """The four sums of a `ScoreStatistics`, in its order and under the file's keys."""

    trials: int = Field(ge=0, le=10**9)
    towards: float = Field(ge=-1e12, le=1e12)
    size: _NonNegative
    squares: _NonNegative

    @model_validator(mode="after")
    def _check_sums(self) -> Self:
        # The sums of any real scores obey the Cauchy-Schwarz inequality.
        if self.towards**2 > 1.001 * self.size * self.squares + 1e-9:
            raise ValueError("its sums contradict each other")
        return self

    @classmethod
    def from_statistics(cls, statistics: ScoreStatistics) -> Self:
        return cls(
            trials=statistics.n_trials,
            towards=statistics.score_sum,
            size=statistics.energy_sum,
            squares=statistics.square_sum,
        )

    def to_statistics(self) -> ScoreStatistics:
        return ScoreStatistics(self.trials, self.towards, self.size, self.squares)


class SavedDecoder(_FrozenModel):
    """A `HybridModel` as its file holds it, with what is needed to tell where it applies.

    Attributes
    ----------
    format : int
        The version of the file format.
    participant : str or None
        Whose it is. It is ``None`` for the mean of other participants' decoders.
    origin : str
        Where its EEG came from. A decoder is used only on EEG of the same origin, so that a
        simulated one never serves a real person.
    period_s : float
        The period of the pulses that it was trained on.
    seconds : float
        How many seconds of labelled trials the template counts for.
    template_uv : dict of str to list of float
        For each electrode, the height of each temporal basis function.
    evoked, alpha : object
        How the ERP scores and the alpha scores have done on cued trials.
    """

    format: Literal[1] = FORMAT
    participant: str | None
    origin: str
    period_s: float
    seconds: _NonNegative
    template_uv: dict[str, list[Annotated[float, Field(ge=-1e6, le=1e6)]]] = Field(min_length=1)
    evoked: _SavedScores
    alpha: _SavedScores

    @model_validator(mode="after")
    def _check_template(self) -> Self:
        for name, amplitudes_uv in self.template_uv.items():
            if not is_scalp(name) or len(amplitudes_uv) != N_LAGS:
                raise ValueError(f"{name} is not a scalp electrode with {N_LAGS} values")
        return self

    @classmethod
    def from_model(
        cls, model: HybridModel, participant: str | None, origin: str, period_s: float
    ) -> Self:
        """Return a model as it is saved, with its template rounded and its weight capped."""
        template = model.for_next_session().template
        amplitudes_uv = template.amplitudes_uv.T.round(4).tolist()
        return cls(
            participant=participant,
            origin=origin,
            period_s=period_s,
            seconds=template.training_s,
            template_uv=dict(zip(template.channels, amplitudes_uv, strict=True)),
            evoked=_SavedScores.from_statistics(model.erp),
            alpha=_SavedScores.from_statistics(model.alpha),
        )

    @property
    def model(self) -> HybridModel:
        """The model, for a decoder to start from."""
        amplitudes_uv = np.transpose(list(self.template_uv.values()))
        template = ErpTemplate(tuple(self.template_uv), amplitudes_uv, self.seconds)
        return HybridModel(template, self.evoked.to_statistics(), self.alpha.to_statistics())


def write_decoder(path: Path, decoder: SavedDecoder) -> None:
    """Save a decoder to a file that does not exist yet."""
    check_path_unused(path)
    write_atomically(path, decoder.model_dump_json(indent=1).encode() + b"\n")


def read_decoder(path: Path) -> SavedDecoder:
    """Read a saved decoder.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or is in another format.
    """
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
        if isinstance(content, dict) and content.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"{path} is in format {content['format']!r:.20}, and this version reads {FORMAT}.",
                "Upgrade bci-attention.",
            )
        return SavedDecoder.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{'.'.join(map(str, problem['loc']))} {problem['msg']}".strip()
        raise InputError(f"{path} is damaged ({cause}).", _RESTORE) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON.", _RESTORE) from error


def _session_and_part(path: Path) -> tuple[list[int], str]:
    return [int(number) for number in re.findall(r"_(?:ses|part)-(\d+)", path.name)], path.name


def _files_by_participant(folder: Path) -> dict[str, list[Path]]:
    """Return each participant's decoder files, latest first."""
    found: dict[str, list[Path]] = {}
    paths = folder.glob("sub-*_ses-*_decoder.json")
    for path in sorted(paths, key=_session_and_part, reverse=True):
        found.setdefault(path.name.split("_")[0].removeprefix("sub-"), []).append(path)
    return found


def find_starting_decoder(
    folder: Path, participant: str, origin: str, period_s: float, note: Callable[[str], None]
) -> SavedDecoder | None:
    """Choose the decoder that a session starts from.

    Only decoders that have proved better than chance are considered. The participant's own latest
    one is preferred, and otherwise other participants' latest ones are averaged.

    Parameters
    ----------
    folder : Path
        The folder of saved decoders.
    participant : str
        The participant's label.
    origin : str
        Where the session's EEG comes from. A decoder must have the same origin.
    period_s : float
        The period of the session's pulses. A decoder must have the same period.
    note : callable
        It is given a warning for each file that cannot be read, which is then skipped.

    Returns
    -------
    SavedDecoder or None
        ``None`` if no saved decoder suits.
    """

    def usable(paths: list[Path]) -> Iterator[SavedDecoder]:
        for path in paths:
            try:
                decoder = read_decoder(path)
            except InputError as error:
                note(Message("Left out: {}", error.message))
                continue
            suits = (decoder.origin, decoder.period_s) == (origin, period_s)
            if suits and decoder.model.proven:
                yield decoder

    files = _files_by_participant(folder)
    if own := next(usable(files.pop(participant, [])), None):
        return own
    latest = [next(usable(paths), None) for paths in list(files.values())[:_MAX_OTHER_PARTICIPANTS]]
    others = [decoder.model for decoder in latest if decoder]
    return (
        SavedDecoder.from_model(average_models(others), None, origin, period_s) if others else None
    )
