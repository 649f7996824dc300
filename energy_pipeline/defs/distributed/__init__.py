"""Running on several machines. Only `broker`, `executor` and `worker` import the optional libraries."""
