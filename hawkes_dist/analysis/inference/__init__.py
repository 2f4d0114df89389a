"""How sure a fit is: standard errors, and the evidence for each edge."""
