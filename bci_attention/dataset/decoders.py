"""People's hybrid decoders, as JSON: numbers and names, and nothing that runs."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bci_attention.dataset.disk import write_whole
from bci_attention.decoding.erp import SIZES_UV, ErpTemplate
from bci_attention.decoding.hybrid import HybridModel, ScoreStatistics, average_models
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.errors import InputError
from bci_attention.io.text import check_new, read_text

FORMAT: Final = 1
_MAX_BYTES: Final = 1_000_000
_MOST_BORROWED: Final = 100
_Size = Annotated[float, Field(ge=0, le=1e12)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Record(_Part):
    trials: int = Field(ge=0, le=10**9)
    towards: float = Field(ge=-1e12, le=1e12)
    size: _Size
    squares: _Size

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.towards**2 > 1.001 * self.size * self.squares + 1e-9:
            raise ValueError("its sums contradict each other")
        return self


class SavedDecoder(_Part):
    """``participant`` is ``None`` for the mean of other people's decoders."""

    format: Literal[1] = FORMAT
    participant: str | None
    origin: str
    """Where its EEG came from. A decoder is only used on EEG of the same origin."""
    period_s: float
    seconds: _Size
    template_uv: dict[str, list[Annotated[float, Field(ge=-1e6, le=1e6)]]] = Field(min_length=1)
    """By electrode, the height of each bump."""
    evoked: _Record
    alpha: _Record

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name, heights in self.template_uv.items():
            if not is_scalp(name) or len(heights) != SIZES_UV.size:
                raise ValueError(f"{name} is not a scalp electrode with {SIZES_UV.size} values")
        return self

    @classmethod
    def of(cls, model: HybridModel, participant: str | None, origin: str, period_s: float) -> Self:
        """Return a decoder as it is saved."""
        template = model.carried_over().template
        heights = template.bumps_uv.T.round(4).tolist()
        return cls(
            participant=participant,
            origin=origin,
            period_s=period_s,
            seconds=template.seconds,
            template_uv=dict(zip(template.channels, heights, strict=True)),
            evoked=_Record(**asdict(model.evoked)),
            alpha=_Record(**asdict(model.alpha)),
        )

    @property
    def model(self) -> HybridModel:
        """The decoder, to work with."""
        heights = np.transpose(list(self.template_uv.values()))
        records = (ScoreStatistics(**record.model_dump()) for record in (self.evoked, self.alpha))
        return HybridModel(ErpTemplate(tuple(self.template_uv), heights, self.seconds), *records)


def write_decoder(path: Path, decoder: SavedDecoder) -> None:
    """Write a new file."""
    check_new(path)
    write_whole(path, decoder.model_dump_json(indent=1).encode() + b"\n")


def read_decoder(path: Path) -> SavedDecoder:
    """Read and check a file."""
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
        raise InputError(f"{path} is damaged ({cause}).", "Restore it, or train again.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON.", "Restore it, or train again.") from error


def _session_and_part(path: Path) -> tuple[list[int], str]:
    return [int(number) for number in re.findall(r"_(?:ses|part)-(\d+)", path.name)], path.name


def _latest_first(folder: Path) -> dict[str, list[Path]]:
    """Return each participant's files."""
    found: dict[str, list[Path]] = {}
    paths = folder.glob("sub-*_ses-*_decoder.json")
    for path in sorted(paths, key=_session_and_part, reverse=True):
        found.setdefault(path.name.split("_")[0].removeprefix("sub-"), []).append(path)
    return found


def find_start(
    folder: Path, participant: str, origin: str, period_s: float, note: Callable[[str], None]
) -> SavedDecoder | None:
    """Return a person's latest decoder that has proved itself, or else the mean of other people's.

    A file that cannot be read is named, and passed over.
    """

    def usable(paths: list[Path]) -> Iterator[SavedDecoder]:
        for path in paths:
            try:
                decoder = read_decoder(path)
            except InputError as error:
                note(f"Left out: {error}")
                continue
            suits = (decoder.origin, decoder.period_s) == (origin, period_s)
            if suits and decoder.model.proven:
                yield decoder

    files = _latest_first(folder)
    if own := next(usable(files.pop(participant, [])), None):
        return own
    latest = [next(usable(paths), None) for paths in list(files.values())[:_MOST_BORROWED]]
    others = [decoder.model for decoder in latest if decoder]
    return SavedDecoder.of(average_models(others), None, origin, period_s) if others else None
