"""What the monitor returns, and its words, plots and page.

`results` are the types, and `stored` their saved form. `explain` and `warnings` put the engine's findings
into words as a report is made; `account` tells a whole report.
"""
