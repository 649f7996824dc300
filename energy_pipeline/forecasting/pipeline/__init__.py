"""The clustering, training and forecasting steps, between the warehouse and the models.

Each step has three parts. `*_batches` lists what is due, `*_batch` turns files into files, and `update_*`
stores the results. A batch never opens the warehouse, so it can run on any machine that shares the files.
`update_*` first does any batch that is still due, so it can also be called alone.
"""
