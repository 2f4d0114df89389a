# EM, then L-BFGS on a working set, then Newton where that pays.
name: auto
