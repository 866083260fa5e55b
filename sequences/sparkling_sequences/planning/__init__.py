"""The one plan of a sequence, which its files, its PNS budget, its summary and its plots are all made from."""
