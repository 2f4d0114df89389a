# EM, then L-BFGS on an active set, then Newton where that pays.
name: auto
