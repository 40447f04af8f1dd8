"""How a fit is shown: in print, at the terminal, as an HTML report and as a table for a journal.

`checked_fit` holds a fit with its findings and optional analyses. `sections` lists what is shown of it, in order, and
`account` builds each output from that list. `document` writes a report as a page or as tables. Below those, `text` has
the sentences and labels, `plots` the figures, `render` the HTML, and `journal` the tables for a paper.
"""
