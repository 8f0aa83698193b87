"""corr(z): the shock's correlation with an instrument, which is mean(m_t)' L^-T q / sd(z).

That is the shock's value at the row of `Sample.observations` that stands for the instrument.
"""

from jsvar.restrictions.kinds import shock

KIND = shock.KIND._replace(is_function=True)
