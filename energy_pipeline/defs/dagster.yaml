# The settings of a site's Dagster instance.
instance_class:
  module: energy_pipeline.defs.instance
  class: SiteInstance
telemetry:
  enabled: false
nux:
  enabled: false
python_logs:
  managed_python_loggers: [energy_pipeline]
  python_log_level: INFO
concurrency:
  runs:
    max_concurrent_runs: 3
