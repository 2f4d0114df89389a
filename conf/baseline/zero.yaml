kind: zero
