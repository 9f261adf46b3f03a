"""Random CasADi expressions, on which to test enclosures."""

import casadi


def random_expression(random, leaves, depth):
    """A random tree of operations, of this depth, on multiples of the leaves."""
    if not depth:
        return leaves[random.integers(len(leaves))] * float(random.choice([-2, 0.3, 1, 1, 5]))
    x, y = (random_expression(random, leaves, depth - 1) for _ in range(2))
    forms = [x + y, x - y, x * y, x / y, x + 3, x**2, x**-1.5, x**3, casadi.sqrt(x) * y]
    forms += [casadi.exp(x) * y, casadi.log(x) + y, casadi.tanh(x) * y, casadi.sin(x) * y]
    return forms[random.integers(len(forms))]
