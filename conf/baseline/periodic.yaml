# Set baseline.period and baseline.bins.
kind: periodic
