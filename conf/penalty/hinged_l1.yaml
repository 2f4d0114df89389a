# The paper's penalty. It is solved with Adam.
l1: 0.1
hinge: 0.05
