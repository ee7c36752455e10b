"""The numbers that a session or a cohort gives, as typed values. Nothing here draws or words them.

Each analysis is a subpackage. Its `session.analyze` takes a `Dataset`, and its `cohort.summarize`
takes the sessions' numbers. Both return `Results`, which `bmiloop.report` turns into a page, and
whose `numbers()` are both results.json and what `bmiloop.analyze` returns.
"""
