"""The `open_meteo` and `regional` sections: inputs that come from beyond the site."""

from energy_pipeline.site.base import Settings


class OpenMeteo(Settings):
    pass


class Regional(Settings):
    pass
