"""Cluster a whole data set, of any size and in any order: `streamgc fit`, and scikit-learn's."""
