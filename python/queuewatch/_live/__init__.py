"""`queuewatch watch`: a log on standard input.

`pipes` gives lines; `form` finds their columns; `rows` reads them, with `values`; `queues` feeds each queue's
monitor; `state` saves all that; `metrics` serves it; `watcher` joins the parts.
"""
