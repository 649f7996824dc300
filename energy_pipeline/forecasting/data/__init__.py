"""The arrays that forecasting works on: time, readings, weather and examples."""
