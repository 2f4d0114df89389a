kind: periodic
period: week
bins: 7
