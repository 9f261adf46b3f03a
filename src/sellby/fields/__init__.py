"""A scenario's fields. Each is declared once, and every list of them is derived from that.

traits     what a declaration can say
declared   the declarations
groups     the fields by trait
names      from a name or symbol, as typed, to a field
values     from a value, as typed, to what the field holds
"""
