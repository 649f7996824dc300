"""The `prior`: a small network that forecasts any meter from its last four weeks, and is never refitted.

It was trained once on simulated meters, by `python -m pretraining`, as a prior-fitted network (Müller et al.
2022). `inputs` summarises the readings and the weather, and `network` turns that into a distribution.
"""
