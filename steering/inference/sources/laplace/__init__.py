"""The posterior of sources in the plane: a scan, a Gauss-Newton fit, and its Laplace approximation.

A coupling on a mesh costs too much to be sampled, and its smooth likelihood needs no sampling.
"""
