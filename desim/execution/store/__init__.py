"""The file of finished replications, and how a study is recognised in it."""
