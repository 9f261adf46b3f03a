"""`sellby paper`."""


def paper() -> None:
    """Recompute the paper's examples and tables, and explain each difference."""
    from sellby.reports.paper import describe_review
    from sellby.studies.paper import review

    print(describe_review(review()))
