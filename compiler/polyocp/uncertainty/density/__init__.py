"""The distribution of a scalar PCE.

The expansion is split into independent parts (`split`). A part in one germ is exact by a change
of variable, and one whose terms mix germs is conditioned on all but one (`polynomial`). The parts
are added by multiplying characteristic functions, or by direct convolution where the sum is too
sharp for that (`sums`).
"""
