"""What to cite for a fit."""

from ehql._fit import Fit
from ehql._report.wording import wording_of

PAPER = (
    "Feldman, Joseph, Jerome P. Reiter and Daniel R. Kowal (2024). “Gaussian Copula Models for "
    "Nonignorable Missing Data Using Auxiliary Marginal Quantiles”. arXiv:2406.03463."
)
COMPATIBLE = (
    "Bartlett, Seaman, White and Carpenter (2015). “Multiple imputation of covariates by fully "
    "conditional specification: accommodating the substantive model”. Statistical Methods in "
    "Medical Research 24, 462–487."
)


def references(fit: Fit) -> list[str]:
    software = f"ehql, version {fit.run.version}. Software for multiple imputation."
    compatible = [COMPATIBLE] * (fit.structure.analysis is not None)
    return [PAPER, *wording_of(fit).REFERENCES, *compatible, software]
