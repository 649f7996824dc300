"""The connector for each entry of site.yaml that data comes from. Each is imported only if it is used."""

from collections.abc import Iterator

from energy_pipeline.ingest.sources.connector import Connector
from energy_pipeline.ingest.sources.file_connector import FileConnector
from energy_pipeline.project import Project
from energy_pipeline.site.live import HomeAssistantSource, MqttSource, PushSource
from energy_pipeline.site.tariff import Spot, SpotService


def readings_connectors(project: Project) -> Iterator[Connector]:
    for source in project.site.readings:
        if isinstance(source, MqttSource):
            from energy_pipeline.ingest.sources.mqtt.connector import MqttConnector

            yield MqttConnector(project, source)
        elif isinstance(source, HomeAssistantSource):
            from energy_pipeline.ingest.sources.home_assistant.polling import HomeAssistantConnector

            yield HomeAssistantConnector(project, source)
        elif isinstance(source, PushSource):
            from energy_pipeline.ingest.sources.push import PushConnector

            yield PushConnector(project, source)
        else:
            yield FileConnector(project.site, source)


def connectors(project: Project) -> Iterator[Connector]:
    site = project.site
    yield from readings_connectors(project)
    yield from (FileConnector(site, source) for source in (*site.weather, *site.regional))
    if site.open_meteo:
        from energy_pipeline.ingest.sources.open_meteo.fetching import OpenMeteoConnector

        yield OpenMeteoConnector(project.warehouse, site)
    if isinstance(site.spot, SpotService):
        from energy_pipeline.ingest.sources.prices.fetching import PriceConnector

        yield PriceConnector(project, site.spot)
    elif isinstance(site.spot, Spot):
        yield FileConnector(site, site.spot.source)
