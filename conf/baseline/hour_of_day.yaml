kind: periodic
period: day
bins: 24
