kind: piecewise
bins: 10
