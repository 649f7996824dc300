"""A simulated site, for trying the pipeline without data of one's own."""

from energy_pipeline.demo.writing import write_demo_site

__all__ = ["write_demo_site"]
