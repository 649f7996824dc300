"""The effort of model selection, the names of its candidates, and the pretrained model."""

import re
from typing import Annotated, Literal

from pydantic import Field

Effort = Literal["fast", "standard", "thorough"]
ModelNames = Annotated[tuple[str, ...], Field(min_length=1)]


def is_hub_name(model: str) -> bool:
    """Whether it reads like amazon/chronos-2, and not only like a folder."""
    return bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", model))
