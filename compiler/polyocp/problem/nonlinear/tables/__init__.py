"""Tables and splines in a traced function: piecewise polynomials that are looked up."""
