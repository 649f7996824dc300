# The site is taken from ENERGY_PIPELINE_SITE and ENERGY_PIPELINE_HOME, or else it is the demo's.
load_from:
  - python_module:
      module_name: energy_pipeline.definitions
      location_name: energy_pipeline
