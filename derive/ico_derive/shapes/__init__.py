"""The front end of the compiler: it parses a shape file into exact geometry.

A particle is a sum of *parts*. Each is a *primitive* (a polyhedron, a ball or a Gaussian) that is scaled, rotated and
shifted by its *placement*, and that a point group may repeat as *images*. A *setting* is one value for each parameter.
A *generic* setting has no special relation to any simple number, so an identity that holds there is taken to hold at
every setting.
"""
