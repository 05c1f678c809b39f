"""What all tables of a study file have in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Unknown keys, NaN and values of the wrong type are refused. What users write is respelled before it gets here."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
