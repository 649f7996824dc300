"""A run's steps from the files to the bills, without Dagster."""

from benchmarks.filled_warehouse import BEFORE_COMMUNITY
from energy_pipeline.community.corrections import update_causes
from energy_pipeline.community.tables import load_community
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.quality.zeros.stage import update_zero_stretches
from energy_pipeline.steps import update_data
from energy_pipeline.warehouse.marts import refresh_within
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.warehouse.sql_models import with_ancestors


def update_bills(project):
    with project.warehouse.kept_open():
        update_data(project)
        update_prices(project)
        with project.warehouse.transaction() as db:
            store_settings(db, project.site, has_sensors=False)
            update_zero_stretches(db, project.site)
            for model in with_ancestors(BEFORE_COMMUNITY):
                refresh_within(db, model)
            load_community(db, project.site)
            for model in (*with_ancestors("stg_corrections"), *with_ancestors("out_community_months")):
                refresh_within(db, model)
            update_causes(db, project.site)
    return project
