"""The parts of `select-tuning`: pilot runs, forecasts of time, and the search that uses both."""
