"""The array functions of the event model, compiled by numba on first use.

``timeline`` lays the data out as steps, ``intensity`` gives each step's factors from the matrices
of ``silence`` or ``profile``, and ``recursions`` multiplies them. ``gaps``, ``bridges`` and
``residuals`` look between the events. ``simulation`` and ``thinning`` draw new ones.
"""
