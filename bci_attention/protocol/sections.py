"""What the tables of a paradigm file share."""

from typing import Annotated, Final

from pydantic import BaseModel, ConfigDict, Field

MAX_LEVEL_DB_SPL: Final = 85

CarrierHz = Annotated[float, Field(ge=100, le=16_000)]
ModulatorHz = Annotated[float, Field(ge=10, le=120)]


class Section(BaseModel):
    """A table of a paradigm file."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)
