# Chooses the graph from the data, then fits it without shrinkage.
auto: true
