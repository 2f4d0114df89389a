kind: periodic
period: week
bins: 168
