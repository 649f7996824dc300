"""The `districts` section: the areas over which local weather is averaged."""

from energy_pipeline.site.base import Settings


class District(Settings):
    pass
