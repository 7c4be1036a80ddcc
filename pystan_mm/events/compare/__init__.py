"""Ranking fits by how well they predict events that they have not seen.

A step is a silent gap and the event, or the window's end, that closes it. The score of a model is

    elpd = sum over steps t of log p(step t | the steps before t),

with the hidden state and the parameters both integrated over what the earlier steps say of them.
With many independent windows it is instead the sum of log p(window | all the other windows).

Fitting anew before every step would take too long. Draws given some steps, weighted by the
likelihood of the steps that follow, stand in for draws given both; the model is fitted again only
when the weights grow too uneven to trust (Buerkner, Gabry and Vehtari 2020).

With groups, all of them advance side by side. Each is predicted from its own past, and from what
the others had shown by the latest refit. The weights then hold one group's steps alone, so the
number of refits hardly grows with the number of groups.
"""

from pystan_mm.events.compare.ranking import METHODS, compare

__all__ = ["METHODS", "compare"]
