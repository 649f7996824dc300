# The site is taken from ENERGY_PIPELINE_SITE and ENERGY_PIPELINE_HOME, or else it is the demo's.
# To see its history, also name its instance. After `make demo`:
#   DAGSTER_HOME=$PWD/demo/.energy-pipeline/dagster dagster dev -w workspace.yaml
load_from:
  - python_module:
      module_name: energy_pipeline.definitions
