from contract.case import Case, panel

import dynchoice as dc

CASES = [Case("fixed effects", lambda df, label: dc.FixedEffectsLogit(panel(df, label)))]
