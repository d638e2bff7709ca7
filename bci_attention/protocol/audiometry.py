"""The settings of an audiometry. The defaults are those of Zanotelli (2011)."""

from itertools import pairwise
from math import log10
from typing import Annotated, Final, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.sections import MAX_LEVEL_DB_SPL, CarrierHz, ModulatorHz, Section

_LEAST_SPACING_HZ: Final = 1.3


class TestTone(NamedTuple):
    """One of the tones that sound together."""

    side: Side
    carrier_hz: float
    modulator_hz: float


class Audiometry(Section):
    """Several tones an ear, at each level in turn. With no levels, the paradigm is not one."""

    levels_db_spl: tuple[Annotated[float, Field(ge=-10, strict=True)], ...] = Field(
        default=(), max_length=20, strict=False
    )
    carriers_hz: tuple[CarrierHz, ...] = Field(
        default=(500.0, 1000.0, 2000.0, 4000.0), min_length=1, max_length=6, strict=False
    )
    left_modulators_hz: tuple[ModulatorHz, ...] = Field(
        default=(81.06, 85.76, 90.46, 95.16), strict=False
    )
    right_modulators_hz: tuple[ModulatorHz, ...] = Field(
        default=(78.71, 83.41, 88.11, 92.81), strict=False
    )
    windows: int = Field(default=560, ge=15, le=3000)
    sweep_windows: int = Field(default=5, ge=1, le=20)
    rest_s: float = Field(default=2.0, ge=1, le=600)
    error_rate: float = Field(default=0.05, ge=0.001, le=0.2)
    method: Literal["default", "published", "uncorrected"] = "default"

    @field_validator(
        "levels_db_spl", "carriers_hz", "left_modulators_hz", "right_modulators_hz", mode="before"
    )
    @classmethod
    def _as_list(cls, value: object) -> object:
        if isinstance(value, str):
            try:
                return [float(part) for part in value.split(",") if part.strip()]
            except ValueError as error:
                raise ValueError("it must be numbers. Write it as [60, 40]") from error
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _can_be_played(self) -> Self:
        if len(set(self.levels_db_spl)) < len(self.levels_db_spl):
            raise ValueError("audiometry.levels_db_spl has a level twice. Keep one")
        most = MAX_LEVEL_DB_SPL - 10 * log10(len(self.carriers_hz))
        if max(self.levels_db_spl, default=0) > most:
            raise ValueError(
                f"together the tones would pass {MAX_LEVEL_DB_SPL} dB SPL, which can harm hearing. "
                f"Keep audiometry.levels_db_spl to {int(most)} or less"
            )
        if any(high < 1.99 * low for low, high in pairwise(sorted(self.carriers_hz))):
            raise ValueError("audiometry.carriers_hz would mask each other. Keep an octave apart")
        counts = {len(self.left_modulators_hz), len(self.right_modulators_hz)}
        if not counts <= {0, len(self.carriers_hz)} or counts == {0}:
            raise ValueError(
                "each of audiometry.carriers_hz needs a modulator in each ear that is tested. "
                "Make the lists equally long, or one ear's empty"
            )
        if min(self.carriers_hz) < 3 * max(self.left_modulators_hz + self.right_modulators_hz):
            raise ValueError("audiometry.carriers_hz must be three times any modulator. Raise it")
        return self

    def tones(self, window_s: float) -> tuple[TestTone, ...]:
        """Return the tones, each modulator moved to whole cycles in a window."""
        ears = (self.left_modulators_hz, self.right_modulators_hz)
        tones = tuple(
            TestTone(side, carrier_hz, round(modulator_hz * window_s) / window_s)
            for side, modulators_hz in zip(SIDES, ears, strict=True)
            for carrier_hz, modulator_hz in zip(self.carriers_hz, modulators_hz, strict=False)
        )
        for low, high in pairwise(sorted(tone.modulator_hz for tone in tones)):
            if high - low < _LEAST_SPACING_HZ:
                raise ValueError(
                    f"two of the audiometry's modulators would play at {low:.2f} and {high:.2f} "
                    f"Hz. Move them at least {_LEAST_SPACING_HZ} Hz apart"
                )
        return tones
