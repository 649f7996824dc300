"""Instances that one process has opened and closed do not reach its next run."""

import gc

from energy_pipeline.defs.assembly import pipeline_job
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.site.clock import Month


def test_the_job_resolves_after_two_instances_were_closed_out_of_order(make_project):
    project = make_project(start="2024-01")
    first, second = open_instance(project).__enter__(), open_instance(project).__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    del first, second
    gc.collect()
    assert pipeline_job(project, Month(2024, 1)).name == "pipeline"
