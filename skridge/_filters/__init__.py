"""The group filters: the one part in which NL-Ridge, NL-Bayes and BM3D differ."""
