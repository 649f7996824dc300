"""One module per stage of the pipeline, each with `definitions(project, months)`."""
