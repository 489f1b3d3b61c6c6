"""The kinds of study.

Kind `a-b` is the class `STUDY` of the module `a_b`, and `a-b.toml` is what `gradkit new` prints.
"""
