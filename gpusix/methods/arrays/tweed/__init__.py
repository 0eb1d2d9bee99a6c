"""Two-step wavefield evaluation and event detection (Chamarczuk et al. 2019).

`record` and `joining` check the data, `lines` and `layout` turn positions into patches of
receivers, and `plan` fixes every size. For each panel, `filtering` cleans the traces, `slownesses`
measures them and `verdict` decides. `scan` runs that along the record, `hybrid` swaps step 2 for an
SVM, and `catalogue` turns results into tables and back.
"""
