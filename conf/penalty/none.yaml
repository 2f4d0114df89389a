# The plain maximum of the likelihood.
auto: false
