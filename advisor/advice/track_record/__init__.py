"""What the meters show of the advice, as in option C of the IPMVP. Nothing here reads the belief.

samples -> periods -> each against the baseline -> sums -> published, and a stop if need be
"""
