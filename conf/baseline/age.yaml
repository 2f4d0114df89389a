kind: age
