"""The effort of model selection, and the names of its candidates."""

from typing import Annotated, Literal

from pydantic import Field

Effort = Literal["fast", "standard", "thorough"]
ModelNames = Annotated[tuple[str, ...], Field(min_length=1)]
