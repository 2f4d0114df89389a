kind: trend
