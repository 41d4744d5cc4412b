"""Reading users' files into a panel, in steps that ``read`` takes in turn.

``opening`` -> ``selection`` (name the columns, choose the rows) -> ``publishers`` -> ``roles`` ->
``timing`` -> ``joining`` -> ``checking``. ``combining`` takes the last two through each group
of the counts. The steps pass on ``tables``, whose cells ``values`` parses, and each writes to one
``account``.
"""
